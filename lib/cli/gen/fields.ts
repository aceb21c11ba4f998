import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { nameFrom } from "./names.ts";

/** All that differs between the types of field. The strings are code. */
interface FieldType {
  zod: string;
  /** The component for it in a form, with any props that it needs. */
  control: "Field" | "TextArea" | "Checkbox" | "Select";
  props?: string;
  /** Two values that a form accepts, and one that it refuses. */
  samples: [first: string, second: string, bad: string];
}

const types = {
  string: {
    zod: "z.string().trim().min(1).max(200)",
    control: "Field",
    samples: ['"First"', '"Second"', '"x".repeat(201)'],
  },
  text: {
    zod: "z.string().trim().min(1).max(10_000)",
    control: "TextArea",
    samples: ['"Some text"', '"Other text"', '"x".repeat(10_001)'],
  },
  int: { zod: "z.int()", control: "Field", props: 'type="number"', samples: ["1", "2", "1.5"] },
  number: {
    zod: "z.number()",
    control: "Field",
    props: 'type="number" step="any"',
    samples: ["1.5", "2.5", '"many"'],
  },
  boolean: {
    zod: "z.boolean().default(false)",
    control: "Checkbox",
    samples: ["true", "false", '"maybe"'],
  },
  date: {
    zod: "z.iso.date()",
    control: "Field",
    props: 'type="date"',
    samples: ['"2030-01-31"', '"2030-02-28"', '"2030-02-30"'],
  },
  datetime: {
    zod: "z.date()",
    control: "Field",
    props: 'type="datetime-local"',
    samples: ['"2030-01-31T09:30Z"', '"2030-02-28T17:00Z"', '"soon"'],
  },
  email: {
    zod: "z.email().max(254)",
    control: "Field",
    props: 'type="email"',
    samples: ['"first@example.com"', '"second@example.com"', '"nobody"'],
  },
  url: {
    zod: "z.url({ protocol: /^https?$/ }).max(2000)",
    control: "Field",
    props: 'type="url"',
    samples: ['"https://example.com/1"', '"https://example.com/2"', '"nowhere"'],
  },
} satisfies Record<string, FieldType>;

const aliases: Record<string, string> = { integer: "int", float: "number", bool: "boolean" };
const typeNames = [...Object.keys(types), "enum"];

export interface FieldSpec extends FieldType {
  name: string;
  label: string;
  type: keyof typeof types | "enum";
  optional: boolean;
}

function enumOf(values: string[]): FieldType {
  const quoted = values.map((value) => JSON.stringify(value));
  return {
    zod: `z.enum([${quoted}])`,
    control: "Select",
    samples: [
      quoted[0] as string,
      quoted.at(-1) as string,
      JSON.stringify(`not ${values.join(" or ")}`),
    ],
  };
}

function parseField(text: string): FieldSpec {
  const refuse = (problem: string): BothyError =>
    new BothyError("E_GEN_FIELD", `${JSON.stringify(text)}: ${problem}`);
  const [, spec = "", optional] = /^(.*?)(:optional|\?)?$/s.exec(text) ?? [];
  const [given = "", typed = "string", ...rest] = spec.split(":");
  if (!/^[A-Za-z][\w-]*$/.test(given)) {
    throw refuse(
      "a field's name starts with a letter, and has only letters (a to z), digits, hyphens and underscores.",
    );
  }
  const type = ownValue(aliases, typed.toLowerCase()) ?? typed.toLowerCase();
  const values = [...new Set(rest[0]?.split(",").map((value) => value.trim()))];
  const found = type === "enum" ? enumOf(values) : ownValue<FieldType>(types, type);
  if (!found) {
    const hint = didYouMean(type, typeNames) || ` The types are ${typeNames.join(", ")}.`;
    throw refuse(`${JSON.stringify(typed)} is not a type.${hint}`);
  }
  if (
    type === "enum" &&
    (values.length === 0 ||
      !values.every((value) => /^[\p{L}\p{N}][\p{L}\p{M}\p{N} _.+-]*$/u.test(value)))
  ) {
    throw refuse(`an enum lists plain words, as in ${given}:enum:draft,live.`);
  }
  if (rest.length > (type === "enum" ? 1 : 0))
    throw refuse('only ":optional" can follow the type.');
  if (optional && type === "boolean")
    throw refuse("a boolean is false unless it is given, so it cannot be optional.");
  return {
    ...found,
    name: given.includes("-") ? nameFrom(given).camel : given,
    label: nameFrom(given).title,
    type: type as FieldSpec["type"],
    optional: Boolean(optional),
    zod: optional ? `${found.zod.replace(".min(1)", "")}.optional()` : found.zod,
  };
}

/** Reads arguments such as `title:string`. `added` names the fields that the document gets by itself. */
export function parseFields(texts: string[], added: string[]): FieldSpec[] {
  const fields = texts.map(parseField);
  const seen = new Set<string>();
  for (const { name } of fields) {
    const lower = name.toLowerCase();
    if (added.some((it) => it.toLowerCase() === lower)) {
      throw new BothyError("E_GEN_FIELD", `The field ${name} is added for you. Leave it out.`);
    }
    if (seen.has(lower)) throw new BothyError("E_GEN_FIELD", `The field ${name} is given twice.`);
    seen.add(lower);
  }
  return fields;
}
