// The types that a FIELD argument of ./task gen can have. To add one, add it to `fieldTypes` and to
// the help in command.ts. The compiler then asks for its markup, in crud/field-code.ts.
import type { ControlName } from "./controls.ts";

/** How a type of field is declared, entered and tested. The strings are code. */
export interface FieldType {
  zod: string;
  /** The component for the field in a form. */
  control: ControlName;
  /** Any props that the component needs for this type. */
  props?: string;
  /** Two values that the form accepts, and one that it refuses. */
  testValues: { first: string; second: string; invalid: string };
}

/** What every browser shows, and thumbnails can be made of. `image/*` would take TIFF too. */
const imageTypes = ["image/jpeg", "image/png", "image/webp", "image/gif", "image/avif"];

/** Declares `png`, a picture of one grey pixel, for the tests that need one. */
export const pngCode = `const png = Buffer.from("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR42mNoAAAAggCB2kUIOwAAAABJRU5ErkJggg==", "base64");`;

/** Every type but enum and ref, which take an argument. */
export const fieldTypes = {
  string: {
    zod: "z.string().trim().min(1).max(200)",
    control: "Field",
    testValues: { first: '"First"', second: '"Second"', invalid: '"x".repeat(201)' },
  },
  text: {
    zod: "z.string().trim().min(1).max(10_000)",
    control: "TextArea",
    testValues: { first: '"Some text"', second: '"Other text"', invalid: '"x".repeat(10_001)' },
  },
  int: {
    zod: "z.int()",
    control: "Field",
    props: 'type="number"',
    testValues: { first: "1", second: "2", invalid: "1.5" },
  },
  number: {
    zod: "z.number()",
    control: "Field",
    props: 'type="number" step="any"',
    testValues: { first: "1.5", second: "2.5", invalid: '"many"' },
  },
  boolean: {
    zod: "z.boolean().default(false)",
    control: "Checkbox",
    testValues: { first: "true", second: "false", invalid: '"maybe"' },
  },
  date: {
    zod: "z.iso.date()",
    control: "Field",
    props: 'type="date"',
    testValues: { first: '"2030-01-31"', second: '"2030-02-28"', invalid: '"2030-02-30"' },
  },
  datetime: {
    zod: "z.date()",
    control: "Field",
    props: 'type="datetime-local"',
    testValues: { first: '"2030-01-31T09:30Z"', second: '"2030-02-28T17:00Z"', invalid: '"soon"' },
  },
  email: {
    // Plain z.email() refuses r&d@example.com, and type="email" rewrites some domains.
    zod: "z.email({ pattern: z.regexes.unicodeEmail }).max(254)",
    control: "Field",
    props: 'inputmode="email" autocapitalize="none"',
    testValues: {
      first: '"first@example.com"',
      second: '"second@example.com"',
      invalid: '"nobody"',
    },
  },
  url: {
    zod: "z.url({ protocol: /^https?$/ }).max(2000)",
    control: "Field",
    props: 'type="url"',
    testValues: {
      first: '"https://example.com/1"',
      second: '"https://example.com/2"',
      invalid: '"nowhere"',
    },
  },
  image: {
    zod: `attachment({ maxBytes: 10_000_000, types: ${JSON.stringify(imageTypes)} })`,
    control: "FileField",
    props: `accept="${imageTypes.join()}"`,
    testValues: {
      first: 'new File([png], "first.png")',
      second: 'new File([png], "second.png")',
      invalid: 'new File(["Only text"], "fake.png")',
    },
  },
  file: {
    zod: "attachment({ maxBytes: 50_000_000 })",
    control: "FileField",
    testValues: {
      first: 'new File(["Some text"], "first.txt")',
      second: 'new File(["Other text"], "second.txt")',
      invalid: '"not an upload"',
    },
  },
} satisfies Record<string, FieldType>;

export type FieldTypeName = keyof typeof fieldTypes | "enum" | "ref";

/** Its schema, and the values that a test posts, depend on the target: see refs.ts. */
export const refType: FieldType = {
  zod: "",
  control: "Chooser",
  testValues: { first: "", second: "", invalid: '"nothing"' },
};

export function enumType(values: string[]): FieldType {
  const quoted = values.map((value) => JSON.stringify(value));
  return {
    zod: `z.enum([${quoted.join(",")}])`,
    control: "Select",
    testValues: {
      first: quoted[0] as string,
      second: quoted.at(-1) as string,
      invalid: JSON.stringify(`not ${values.join(" or ")}`),
    },
  };
}
