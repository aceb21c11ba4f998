// The lines of a generated test that make a row for each ref to name.

import type { Field } from "../../../db/documents/field.ts";
import { acceptsType, attachmentRulesOf } from "../../../schema/attachment.ts";
import { unwrap } from "../../../schema/structure.ts";
import type { KnownDocument } from "../known-documents.ts";
import { freeName } from "../names.ts";
import { refsOf } from "./ref-code.ts";
import type { Crud } from "./spec.ts";

/** Makes the expression for the id of a table's only row, or of its first. */
const firstIdOf = ({ exportName }: KnownDocument): string =>
  `(await app.db.select().from(schema.${exportName}))[0]?.id as string`;

const sampleFiles = {
  "text/plain": 'new File(["Some text"], "sample.txt", { type: "text/plain" })',
  "image/png": 'new File([png], "sample.png")',
  "application/pdf": 'new File(["%PDF-1.4"], "sample.pdf")',
};

/** Makes the entry for a field that holds a file, which must be a stored one. */
function fileEntry({ name, schema, required, absent }: Field): string[] {
  const rules = attachmentRulesOf(unwrap(schema));
  if (!rules) return [];
  if (!required) return [`${name}: ${absent}`];
  const [, sample = sampleFiles["text/plain"]] =
    Object.entries(sampleFiles).find(([type]) => acceptsType(rules, type)) ?? [];
  return [`${name}: await storeFile(app, ${sample})`];
}

/**
 * Makes statements that end by declaring `refs`, the form values for the refs. They follow Ann's
 * sign-in and, with --team, the making of her team, so those rows exist.
 */
export function refsSetup(crud: Crud): string {
  const lines: string[] = [];
  const variables = new Map<string, string>();
  const existsAlready = crud.teams ? ["user", "team", "member"] : ["user"];

  /** Returns the variable that holds a row's id, after adding the lines that make the row. */
  function idOf(name: string): string {
    const known = variables.get(name);
    if (known) return known;
    const variable = freeName(`${name}Id`, "Value", new Set(["newId"]));
    variables.set(name, variable);

    const target = crud.existing.find((document) => document.name === name) as KnownDocument;
    if (!existsAlready.includes(name)) {
      const table = `schema.${target.exportName}`;
      const ownRefs = target.fields.flatMap(({ name, ref, required, absent }) => {
        if (!ref) return [];
        const isNeeded = required || existsAlready.includes(ref.table());
        const value = isNeeded ? idOf(ref.table()) : String(absent);
        return value === name ? name : `${name}: ${value}`;
      });
      const given = [...ownRefs, ...target.fields.flatMap(fileEntry)];
      const fields = `...generate(schemaOf(${table}), { seed: 1 }), ${given.join()}`;
      lines.push(`await submitTx(app, [op.put(${table}, { ${fields} })]);`);
    }
    lines.push(`const ${variable} = ${firstIdOf(target)};`);
    return variable;
  }

  const values = refsOf(crud)
    .filter(({ target }) => target !== crud.own)
    .map(({ name, target }) => `${name}: ${idOf(target.name)}`);
  return values.length > 0 ? `${lines.join("\n")}\nconst refs = { ${values.join()} };\n` : "";
}
