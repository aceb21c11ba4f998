// The tests that `./task gen crud` writes for its pages.

import { pngCode } from "../field-types.ts";
import { type FieldSpec, holdsFile } from "../fields.ts";
import { pluralOf } from "../names.ts";
import { importsFor, namesIn } from "../source.ts";
import { crudFieldCode } from "./field-code.ts";
import { pageSize, searchedFields } from "./list-code.ts";
import { refsOf } from "./ref-code.ts";
import type { Crud } from "./spec.ts";
import { refsSetup } from "./test-refs.ts";

/** The tests keep two sets of valid form values, in variables of these names. */
type TestValuesName = "first" | "second";

function formValues(fields: FieldSpec[], variable: TestValuesName): string {
  const entries = fields
    .filter(({ target }) => !target)
    .map(({ name, testValues }) => `${name}: ${testValues[variable]}`);
  return `{ ${entries.join(",")} }`;
}

/** Makes the document that the database should hold once a set of values has been posted. */
function storedValues(fields: FieldSpec[], variable: TestValuesName, hasRefs: boolean): string {
  const more = hasRefs ? ["...refs"] : [];
  for (const { name, type } of fields) {
    const stored = crudFieldCode[type].storedValue?.(`${variable}.${name}`);
    if (stored) more.push(`${name}: ${stored}`);
  }
  return more.length > 0 ? `{ ...${variable}, ${more.join(",")} }` : variable;
}

/** The pieces of code that several tests use. */
interface TestParts {
  table: string;
  /** Makes a test's first lines, which take these names from `saveOne`, and `refs` if need be. */
  opening(names: string, usesRefs?: boolean): string;
  /** Makes the values to post. */
  posted(variable: TestValuesName, more?: string): string;
  stored(variable: TestValuesName): string;
}

function testParts({ own, fields }: Crud, hasRefs: boolean): TestParts {
  return {
    table: `schema.${own.exportName}`,
    opening: (names, usesRefs = true) => `await using app = await start();
      const { ${names}${hasRefs && usesRefs ? ", refs" : ""} } = await saveOne(app);`,
    posted(variable, more) {
      const extras = [hasRefs && "...refs", more].filter(Boolean);
      return extras.length > 0 ? `{ ...${variable}, ${extras.join()} }` : variable;
    },
    stored: (variable) => storedValues(fields, variable, hasRefs),
  };
}

function mistakeTest(crud: Crud, { table, opening, posted }: TestParts): string {
  const [{ name, testValues }] = crud.fields as [FieldSpec];
  return `test("a form with a mistake comes back, and saves nothing", async () => {
    ${opening("ann")}
    await expect(ann.post("${crud.path}", ${posted("first", `${name}: ${testValues.invalid}`)})).toHaveStatus(422);
    await expect(app).toHaveDoc(${table}, {}, { count: 1 });
  });`;
}

function fileTests({ path, fields }: Crud, { table, opening, posted }: TestParts): string {
  const files = fields.filter(holdsFile);
  const [file] = files;
  if (!file) return "";
  const each = (some: FieldSpec[], value: (name: string) => string): string =>
    some.map(({ name }) => `${name}: ${value(name)}`).join();

  const optional = files.filter((field) => field.optional);
  const removal = `\n\nawait ann.post(path, ${posted(
    "second",
    each(optional, () => '"remove"'),
  )});
    await expect(app).toHaveDoc(${table}, { ${each(optional, () => "undefined")} });`;
  const editTest = `test("an edit with no new file keeps the saved one${optional.length > 0 ? ", unless it is removed" : ""}", async () => {
    ${opening("ann, saved, path")}
    await expect(ann.post(path, ${posted(
      "second",
      each(files, () => "undefined"),
    )})).toRedirectTo("${path}");
    await expect(app).toHaveDoc(${table}, { ${each(files, (name) => `saved.${name}`)} });${optional.length > 0 ? removal : ""}
  });`;

  const other = fields.find((field) => field !== file);
  if (!other) return editTest;
  return `${editTest}

  test("a chosen file outlasts a mistake in another field", async () => {
    ${opening("ann")}
    const refused = await textOf(ann.post("${path}", ${posted("second", `${other.name}: ${other.testValues.invalid}`)}));
    const token = refused.match(/"checkbox" name="${file.name}" value="([^"]+)"/)?.[1];
    await ann.post("${path}", ${posted("first", `${file.name}: token`)});
    await expect(app).toHaveDoc(${table}, { ${file.name}: { name: second.${file.name}.name } });
  });`;
}

function listTest({ name, path, fields }: Crud, { table, opening }: TestParts): string {
  const [searched] = searchedFields(fields);
  const search = `
    expect(await textOf(ann.get(\`${path}?q=\${first.${searched?.name}}\`))).toMatch(/\\?q=[^"]+cursor=/);
    await expect(ann.get("${path}?q=nothing")).toShowText("No ${pluralOf(name).text} match");`;

  return `test("the list has pages${searched ? ", and can be searched" : ""}", async () => {
    ${opening("ann, saved, path", false)}
    const newer = Array.from({ length: ${pageSize} }, () => op.put(${table}, { ...saved, id: newId() }));
    await submitTx(app, newer);

    const firstPage = await textOf(ann.get("${path}"));
    expect(firstPage).not.toContain(path);
    const next = firstPage.match(/href="([^"]+)" rel="next"/)?.[1] ?? "";
    expect(await textOf(ann.get(next))).toContain(path);${searched ? search : ""}
  });`;
}

function strangerTest({ name, path, teams }: Crud, parts: TestParts): string {
  const { table, opening, posted, stored } = parts;
  const ownTeam = `await bob.post("/teams", { name: "Other team" });\n`;
  const intrusion = `await bob.post("${path}", ${posted("second", "teamId: saved.teamId")});\n`;

  return `test("${teams ? "nobody outside the team" : "nobody else"} can see or change it", async () => {
    ${opening(teams ? "saved, path" : "path")}
    const bob = await app.signIn("bob@example.com");
    ${teams ? ownTeam : ""}await expect(bob.get("${path}")).toShowText("No ${pluralOf(name).text} yet");
    await expect(bob.get(path)).toHaveStatus(404);
    await expect(bob.post(path, ${posted("second")})).toHaveStatus(404);
    await expect(bob.post(\`\${path}/delete\`)).toHaveStatus(404);
    await expect(app.request(path)).toHaveStatus(303);
    ${teams ? intrusion : ""}await expect(app).toHaveDoc(${table}, ${stored("first")});
    await expect(app).toHaveDoc(${table}, {}, { count: 1 });
  });`;
}

function teamTests({ path, teams }: Crud, { table, opening, posted }: TestParts): string {
  if (!teams) return "";
  const member = `schema.${teams.member.exportName}`;
  return `test("a teammate has access until they leave", async () => {
    ${opening("saved, path")}
    const bob = await app.signIn("bob@example.com");
    const userId = (await lookup(app, schema.user, { email: "bob@example.com" }))?.id as string;
    const seat = { teamId: saved.teamId, userId };
    await submitTx(app, [op.put(${member}, { ...seat, role: "member" })]);
    await expect(bob.post(path, ${posted("second")})).toRedirectTo("${path}");

    await submitTx(app, [op.delete(${member}, seat)]);
    await expect(bob.get(path)).toHaveStatus(404);
  });

  test("the list follows a switch of teams, and a form that was open keeps its team", async () => {
    ${opening("ann, saved, path")}
    await ann.post("/teams", { name: "Other team" });
    expect(await textOf(ann.get("${path}"))).not.toContain(path);

    await ann.post("${path}", ${posted("second", "teamId: saved.teamId")});
    await expect(app).toHaveDoc(${table}, { teamId: saved.teamId }, { count: 2 });
  });`;
}

export function crudTest(crud: Crud): string {
  const { name, path, fields, teams } = crud;
  const setup = refsSetup(crud);
  const parts = testParts(crud, setup !== "");
  const { table, opening, posted, stored } = parts;
  const refChecks = refsOf(crud).map(
    (field) =>
      `expect(await textOf(ann.post(path, ${posted("first", `${field.name}: newId()`)}))).toContain('id="${field.name}-error"');`,
  );
  const refTest = `test("a ref to a row that is not on offer is an error beside its field", async () => {
    ${opening("ann, path")}
    ${refChecks.join("\n")}
  });`;

  const tests = `const first = ${formValues(fields, "first")};
const second = ${formValues(fields, "second")};

/** Ann signs in${teams ? ", makes a team," : ""} and saves the first values. */
async function saveOne(app: TestSystem) {
  const ann = await app.signIn("ann@example.com");
  ${teams ? 'await ann.post("/teams", { name: "Team" });\n' : ""}${setup}await expect(ann.post("${path}", ${posted("first")})).toRedirectTo("${path}");
  const [saved] = await app.db.select().from(${table});
  assert(saved);
  return { ann, saved, path: \`${path}/\${saved.id}\`${setup ? ", refs" : ""} };
}

test("${teams ? "a member" : "the owner"} creates, edits and deletes one ${name.text}", async () => {
  ${opening("ann, path")}
  expect(await textOf(ann.get("${path}"))).toContain(path);
  await expect(ann.get(path)).toShowText("Edit ${name.text}");

  await expect(ann.post(path, ${posted("second")})).toRedirectTo("${path}");
  await expect(app).toHaveDoc(${table}, ${stored("second")});

  await ann.post(\`\${path}/delete\`);
  await expect(app).toHaveDoc(${table}, {}, { count: 0 });
  await expect(ann.post(\`\${path}/delete\`)).toRedirectTo("${path}");
});

${mistakeTest(crud, parts)}

${refChecks.length > 0 ? refTest : ""}

${fileTests(crud, parts)}

${listTest(crud, parts)}

${strangerTest(crud, parts)}

${teamTests(crud, parts)}
`;

  const needsPng = namesIn({ file: "trial.ts", text: tests }).has("png");
  const text = `const start = () => testSystem({ schema, features: [feature${teams ? ", teams" : ""}], settings });
const textOf = async (response: Promise<Response>) => (await response).text();

${needsPng ? `${pngCode}\n` : ""}${tests}`;

  const imports = importsFor(
    { file: "trial.ts", text },
    {
      bothy: "lookup, newId, op, schemaOf, storeFile, submitTx",
      "bothy/test": "generate, type TestSystem, testSystem",
      vitest: "assert, expect, test",
    },
  );
  return `${imports}import { settings } from "../config.ts";
import * as schema from "../schema.ts";
import feature from "./${name.kebab}.tsx";
${teams ? 'import teams from "./teams/index.tsx";' : ""}

${text}`;
}
