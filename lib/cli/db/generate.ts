// Writes a migration: a folder with SQL for each engine, a changes.json and a names.json.
//
// migrated-layout.ts works out what the earlier migrations lead to, layout-diff.ts compares that
// with the schema, questions.ts settles what could lose data, and stages.ts writes the SQL.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { defaultSql } from "../../db/documents/field.ts";
import type { EngineName } from "../../db/engines/engine.ts";
import { fieldsIn } from "../../db/migrations/bad-rows.ts";
import { migrationNames } from "../../db/migrations/files.ts";
import { type Layout, layoutOf } from "../../db/migrations/layout.ts";
import { repairMark, statementBreak, unfinishedMark } from "../../db/migrations/marks.ts";
import {
  type ChangesFile,
  changesFileName,
  changesFormat,
  describeName,
  type Rename,
  renameSql,
  withRename,
} from "../../db/migrations/replay/changes.ts";
import { namesFileName, namesFileOf } from "../../db/migrations/replay/known-names.ts";
import { patchBetween } from "../../db/migrations/replay/merge-patch.ts";
import { checkValue } from "../../schema/check-value.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { BothyError } from "../../schema/error.ts";
import { summarize } from "../../schema/problem.ts";
import type { Project } from "./check.ts";
import { describeDifferences, type Fills, targetLayout } from "./layout-diff.ts";
import { migratedLayout } from "./migrated-layout.ts";
import { damageInFiles } from "./need-for-repair.ts";
import { postgresWriter } from "./postgres-writer.ts";
import { type Ask, fillPrefix, settleQuestions } from "./questions.ts";
import { engineNames, type SqlWriter } from "./sql-writer.ts";
import { sqliteWriter } from "./sqlite-writer.ts";
import { migrationStatements } from "./stages.ts";

export interface GenerateOptions {
  /** The end of the migration's name. By default, made from the first change. */
  name?: string;
  /** Answers to the questions about data, such as "--drop user.foo". */
  flags?: string[];
  /** Values for existing rows, as "user.foo=text". */
  fill?: string[];
  /** Reasons to end the migration with a repair, besides any that the migrations show. */
  damage?: string[];
  /** Is called for each question that no flag answers. */
  ask?: Ask;
  /** Is called with a line for each change that the migration makes. */
  report?: (line: string) => void;
}

const writers: Record<EngineName, SqlWriter> = { sqlite: sqliteWriter, postgres: postgresWriter };

/** TABLE.FIELD=VALUE */
const fillPattern = /^(\w+)\.(\w+)=(.*)$/s;

const timestampDigits = "YYYYMMDDhhmmss".length;
const maxLabelLength = 50;

/** Checks "user.foo=text" against the field's schema. Returns "user.foo", and the value as SQL. */
function parseFill(schema: Record<string, unknown>, fill: string): [field: string, sql: string] {
  const refuse = (reason: string): BothyError =>
    new BothyError("E_MIGRATION_QUESTION", `${fillPrefix}${fill}: ${reason}.`);
  const expected = "expected TABLE.FIELD=VALUE for a field of the schema";

  const [, table = "", column = "", text = ""] = fillPattern.exec(fill) ?? [];
  const field = fieldsIn(schema)(table, column);
  if (!field) throw refuse(expected);

  const value = field.kind === "text" ? text : coerceText(field.schema, text);
  const checked = checkValue(field.schema, value);
  if (!checked.ok) throw refuse(summarize(checked.problems));

  const sql = defaultSql({ ...field, initial: () => checked.value });
  if (!sql) throw refuse(expected);
  return [`${table}.${column}`, sql];
}

/**
 * Returns the number that starts a new migration's name. It is the time, so that branches do not
 * collide, but always sorts after the existing migrations, whatever the clock says.
 */
function nextNumber(folder: string): number {
  const now = Number(new Date().toISOString().replace(/\D/g, "").slice(0, timestampDigits));
  const existing = migrationNames(folder).map((name) => Number.parseInt(name, 10) || 0);
  return Math.max(now, ...existing.map((number) => number + 1));
}

/** Makes a migration's folder with these files in it, and returns the migration's name. */
function writeMigration(folder: string, label: string, files: Record<string, string>): string {
  const safeLabel = label.replace(/[^a-z0-9]+/gi, "_").slice(0, maxLabelLength);
  const name = `${nextNumber(folder)}_${safeLabel}`;
  mkdirSync(join(folder, name), { recursive: true });
  for (const [file, text] of Object.entries(files)) {
    writeFileSync(join(folder, name, file), `${text}\n`);
  }
  return name;
}

/** Writes an empty migration, for SQL written by hand, and returns its name. */
export function customMigration({ paths }: Pick<Project, "paths">, name = "custom"): string {
  const advice = "-- Put a line like the next one between statements.";
  const text = `${unfinishedMark}\n\n${advice}\n${statementBreak}`;
  const files = Object.fromEntries(engineNames.map((engine) => [`${engine}.sql`, text]));
  files[namesFileName] = namesFileOf(migratedLayout(paths.migrations));
  return writeMigration(paths.migrations, name, files);
}

const describeRename = ({ table, column, to }: Rename): string =>
  `rename ${describeName(table, column)} to ${to}`;

function changesBetween(current: Layout, target: Layout, renames: Rename[]): ChangesFile {
  const patch = patchBetween(current, target) as ChangesFile["patch"];
  const found: ChangesFile["found"] = {};
  for (const [table, tablePatch] of Object.entries(patch)) {
    for (const [name, columnPatch] of Object.entries(tablePatch?.columns ?? {})) {
      const column = current[table]?.columns[name];
      if (column && columnPatch) found[describeName(table, name)] = column;
    }
  }
  return { format: changesFormat, renames, patch, found };
}

/**
 * Writes the migration that leads from the existing ones to the schema. Returns its name, or
 * undefined if none is needed. Throws, and writes nothing, where data could be lost and neither a
 * flag nor `ask` says what to do.
 */
export async function generateMigration(
  { schema = {}, paths }: Project,
  { name, flags = [], fill = [], damage = [], ask, report }: GenerateOptions = {},
): Promise<string | undefined> {
  const beforeRenames = migratedLayout(paths.migrations);
  const wanted = layoutOf(schema);
  const allFlags = [...flags, ...fill.map((text) => fillPrefix + text)];
  const decisions = await settleQuestions(beforeRenames, wanted, allFlags, ask);
  const { renames } = decisions;
  const fills: Fills = new Map(decisions.fills.map((text) => parseFill(schema, text)));

  const current = renames.reduce(withRename, beforeRenames);
  const target = targetLayout(current, wanted, fills);
  // What the files say may have happened, the database at hand may show too.
  const isShown = (reason: string): boolean => damage.some((each) => reason.startsWith(`${each},`));
  const repairs = [...damage, ...damageInFiles(paths.migrations).filter((each) => !isShown(each))];
  const summary = [...renames.map(describeRename), ...describeDifferences(current, target)];
  if (summary.length === 0 && repairs.length === 0) return undefined;

  const changes = changesBetween(current, target, renames);
  const files: Record<string, string> = {
    [changesFileName]: JSON.stringify(changes, null, 2),
    [namesFileName]: namesFileOf(beforeRenames),
  };
  const goal = { target, fills, findField: fieldsIn(schema) };
  for (const engine of engineNames) {
    const statements = await migrationStatements(writers[engine], current, goal);
    if (repairs.length > 0) statements.push(repairMark);
    files[`${engine}.sql`] = [...renames.map(renameSql), ...statements]
      .map((statement) => statement.trim())
      .join(`\n${statementBreak}\n`);
  }

  for (const line of summary) report?.(line);
  for (const reason of repairs) report?.(`repair: ${reason}`);
  const isFirst = Object.keys(beforeRenames).length === 0;
  const label = isFirst ? "initial" : (summary[0] ?? "repair");
  return writeMigration(paths.migrations, name ?? label, files);
}
