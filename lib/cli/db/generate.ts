import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findDoc, infoOf } from "../../db/documents/doc.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { defaultSql, layoutOf } from "../../db/migrations/layout.ts";
import { migrationNames, statementBreak, unfinishedMark } from "../../db/migrations/runner.ts";
import { checkValue } from "../../schema/check-value.ts";
import { coerceText } from "../../schema/coerce.ts";
import { BothyError } from "../../schema/error.ts";
import { summarize } from "../../schema/problem.ts";
import type { Project } from "./check.ts";
import {
  type Changes,
  changesFormat,
  differences,
  migratedLayout,
  patchBetween,
  type Rename,
  renamed,
  targetLayout,
} from "./migrated-layout.ts";
import { type Ask, settle } from "./questions.ts";
import { type Fills, statementsFor } from "./stages.ts";

export interface GenerateOptions {
  /** By default, made from the first change. */
  name?: string;
  /** Answers, such as "--drop user.foo". */
  flags?: string[];
  /** Values for existing rows, as "user.foo=text". */
  fill?: string[];
  ask?: Ask;
  /** Is told what the migration does. */
  report?: (line: string) => void;
}

const engines = ["sqlite", "postgres"] as const;

function parseFill(schema: Record<string, unknown>, text: string): [string, string] {
  const [, table = "", column = "", given = ""] = /^(\w+)\.(\w+)=(.*)$/s.exec(text) ?? [];
  const doc = findDoc(schema, table);
  const field = doc && infoOf(doc).fieldsByName.get(column);
  const checked =
    field &&
    checkValue(field.schema, field.kind === "text" ? given : coerceText(field.schema, given));
  const value = field && checked?.ok && defaultSql({ ...field, initial: () => checked.value });
  if (value) return [`${table}.${column}`, value];
  const reason =
    checked && !checked.ok
      ? summarize(checked.problems)
      : "expected TABLE.FIELD=VALUE for a field of the schema";
  throw new BothyError("E_MIGRATION_QUESTION", `--fill ${text}: ${reason}.`);
}

/** Named by the time, so that branches do not collide, and always after the last, whatever the clock says. */
function writeMigration(folder: string, label: string, files: Record<string, string>): string {
  const now = Number(new Date().toISOString().replace(/\D/g, "").slice(0, 14));
  const stamp = Math.max(
    now,
    ...migrationNames(folder).map((name) => (Number.parseInt(name, 10) || 0) + 1),
  );
  const name = `${stamp}_${label.replace(/[^a-z0-9]+/gi, "_").slice(0, 50)}`;
  mkdirSync(join(folder, name), { recursive: true });
  for (const [file, text] of Object.entries(files))
    writeFileSync(join(folder, name, file), `${text}\n`);
  return name;
}

/** A migration for SQL written by hand. */
export function customMigration({ paths }: Pick<Project, "paths">, name = "custom"): string {
  const text = `${unfinishedMark}\n\n-- Put a line like the next one between statements.\n${statementBreak}`;
  return writeMigration(
    paths.migrations,
    name,
    Object.fromEntries(engines.map((engine) => [`${engine}.sql`, text])),
  );
}

const renameSql = ({ table, column, to }: Rename): string =>
  `ALTER TABLE ${quote(table)} RENAME ${column ? `COLUMN ${quote(column)} ` : ""}TO ${quote(to)};`;

/**
 * Writes the migration that takes the others to the schema, and gives its name, or undefined if none is needed.
 * Where data could be lost and there is no answer, it throws and writes nothing.
 */
export async function generateMigration(
  { schema = {}, paths }: Project,
  { name, flags = [], fill = [], ask, report }: GenerateOptions = {},
): Promise<string | undefined> {
  const [before, wanted] = [migratedLayout(paths.migrations), layoutOf(schema)];
  const { renames, fills: given } = await settle(
    before,
    wanted,
    [...flags, ...fill.map((text) => `--fill ${text}`)],
    ask,
  );
  const fills: Fills = new Map(given.map((text) => parseFill(schema, text)));
  const current = renames.reduce(renamed, before);
  const target = targetLayout(current, wanted);
  const summary = [
    ...renames.map(
      ({ table, column, to }) => `rename ${column ? `${table}.${column}` : table} to ${to}`,
    ),
    ...differences(current, target),
  ];
  if (summary.length === 0) return undefined;

  const changes: Changes = { format: changesFormat, renames, patch: patchBetween(current, target) };
  const files: Record<string, string> = { "changes.json": JSON.stringify(changes, null, 2) };
  for (const engine of engines) {
    const statements = [
      ...renames.map(renameSql),
      ...(await statementsFor(engine, current, target, fills)),
    ];
    files[`${engine}.sql`] = statements
      .map((statement) => statement.trim())
      .join(`\n${statementBreak}\n`);
  }
  for (const line of summary) report?.(line);
  const label = name ?? (Object.keys(before).length === 0 ? "initial" : (summary[0] as string));
  return writeMigration(paths.migrations, label, files);
}
