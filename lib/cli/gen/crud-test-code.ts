// The tests that `./task gen crud` writes for its pages.
import type { Crud } from "./crud-code.ts";
import { crudFieldCode } from "./crud-fields.ts";
import { testOpening } from "./feature-code.ts";
import type { FieldSpec } from "./fields.ts";
import { pluralOf } from "./names.ts";

/** The tests keep two sets of valid form values, in variables of these names. */
type TestValuesName = "first" | "second";

function formValues(fields: FieldSpec[], variable: TestValuesName): string {
  const entries = fields.map(({ name, testValues }) => `${name}: ${testValues[variable]}`);
  return `{ ${entries.join(",")} }`;
}

/** Makes the document that the database should hold once a set of values has been posted. */
function storedValues(fields: FieldSpec[], variable: TestValuesName): string {
  const converted: string[] = [];
  for (const { name, type } of fields) {
    const stored = crudFieldCode[type].storedValue?.(`${variable}.${name}`);
    if (stored) converted.push(`${name}: ${stored}`);
  }
  return converted.length > 0 ? `{ ...${variable}, ${converted.join(",")} }` : variable;
}

export function crudTest({ name, path, fields, exportName }: Crud): string {
  const table = `schema.${exportName}`;
  const [firstField] = fields as [FieldSpec];
  const invalidField = `${firstField.name}: ${firstField.testValues.invalid}`;
  const createOne = `await using app = await start();
  const ann = await app.signIn("ann@example.com");
  await expect(ann.post("${path}", first)).toRedirectTo("${path}");
  const [saved] = await app.db.select().from(${table});
  const path = \`${path}/\${saved?.id}\`;`;

  return `${testOpening(name)}
const first = ${formValues(fields, "first")};
const second = ${formValues(fields, "second")};

test("the owner creates, edits and deletes one ${name.text}", async () => {
  ${createOne}
  expect(await (await ann.get("${path}")).text()).toContain(path);
  await expect(ann.get(path)).toShowText("Edit ${name.text}");

  await expect(ann.post(path, second)).toRedirectTo("${path}");
  await expect(app).toHaveDoc(${table}, ${storedValues(fields, "second")});

  await ann.post(\`\${path}/delete\`);
  await expect(app).toHaveDoc(${table}, {}, { count: 0 });
  await expect(ann.post(\`\${path}/delete\`)).toRedirectTo("${path}");
});

test("a form with a mistake comes back, and saves nothing", async () => {
  await using app = await start();
  const ann = await app.signIn("ann@example.com");
  await expect(ann.post("${path}", { ...first, ${invalidField} })).toHaveStatus(422);
  await expect(app).toHaveDoc(${table}, {}, { count: 0 });
});

test("nobody else can see or change it", async () => {
  ${createOne}

  const bob = await app.signIn("bob@example.com");
  await expect(bob.get("${path}")).toShowText("No ${pluralOf(name).text} yet");
  await expect(bob.get(path)).toHaveStatus(404);
  await expect(bob.post(path, second)).toHaveStatus(404);
  await expect(bob.post(\`\${path}/delete\`)).toHaveStatus(404);
  await expect(app.request(path)).toHaveStatus(303);
  await expect(app).toHaveDoc(${table}, ${storedValues(fields, "first")});
});
`;
}
