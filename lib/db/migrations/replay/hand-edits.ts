import type { StoredColumn } from "../../engines/stored-tables.ts";
import { parseTable } from "../../engines/table-definition.ts";
import type { MigrationAction, TableAction } from "../actions/action-types.ts";
import { ownSqlOf } from "../actions/actions.ts";
import { type ColumnLayout, deleteAction, indexName } from "../layout.ts";
import { type ParsedMigration, wordsOfText } from "./changes.ts";
import type { ColumnAspects, TracedColumn, TracedLayout } from "./traced-layout.ts";

// A migration's SQL may have been edited to make something other than its changes.json says. That
// is no damage, so the layout notes what the SQL itself has said of each column and index.

/** Stands for what a statement has made that is only known as text. It equals no real value. */
const unknown = "unknown";
const noRef = "none";

const aspectsOfStored = ({ type, required, isPrimaryKey, ref }: StoredColumn): ColumnAspects => ({
  type,
  required: String(required),
  "primary key": String(isPrimaryKey),
  ref: ref?.onDelete ?? noRef,
});

/** How the generator writes a column on either engine. */
export const generatedAspects = (name: string, column: ColumnLayout): ColumnAspects => ({
  required: String(column.required),
  "primary key": String(name === "id"),
  ref: column.ref ? deleteAction(column.ref.onDelete) : noRef,
});

function noteDefinitions(layout: TracedLayout, table: string, createSql: string): void {
  for (const [name, written] of parseTable(createSql).columns) {
    const column = layout[table]?.columns[name];
    if (column) column.written = aspectsOfStored(written);
  }
}

/** What a rebuild only repeats may be out of date, and says nothing. */
function noteRebuild(layout: TracedLayout, migration: ParsedMigration, table: string, sql: string) {
  for (const [name, definition] of parseTable(sql).columns) {
    const column = layout[table]?.columns[name];
    if (!column) continue;
    const patch = migration.changes?.patch[table]?.columns?.[name] ?? {};
    const generated = column.versions.map((version) => generatedAspects(name, version));
    const written = aspectsOfStored(definition);
    if ("kind" in patch) column.written.type = definition.type;
    else column.repeatedTypes = [...new Set(column.repeatedTypes).add(definition.type)];
    for (const aspect of ["required", "primary key", "ref"] as const) {
      const isEdited = generated.every((each) => each[aspect] !== written[aspect]);
      if (aspect in patch || isEdited) column.written[aspect] = written[aspect];
    }
  }
}

const addition = /^ALTER TABLE \S+ ADD (?:COLUMN )?(.*?);?$/s;
const alteredTable = /\balter\s+table\s+(?:if\s+exists\s+)?(?:only\s+)?["`]?(\w+)/i;
const madeTable = /\b(?:create\s+table\s+(?:if\s+not\s+exists\s+)?|rename\s+to\s+)["`]?(\w+)/i;

/** The words with which an ALTER TABLE changes each aspect of a column that it names. */
const signsOfAspects: [keyof ColumnAspects, RegExp][] = [
  ["type", /\btype\b|\badd\s+(?!constraint|check|unique|foreign)|\brename\b/i],
  ["required", /\bnot\s+null\b|\badd\s+(?!constraint|check|unique|foreign)|\brename\b/i],
  ["ref", /\breferences\b|\bdrop\s+(?!not\b|default\b)|\brename\b/i],
];

const namesRefOf = ({ versions }: TracedColumn, words: Set<string>): boolean =>
  versions.some(({ ref }) => ref && words.has(String(ref.name).toLowerCase()));

function noteOwnStatement(layout: TracedLayout, sql: string): void {
  const columnsOf = (pattern: RegExp) =>
    Object.entries(layout[pattern.exec(sql)?.[1] ?? ""]?.columns ?? {});
  for (const [, column] of columnsOf(madeTable)) {
    column.written = { type: unknown, required: unknown, "primary key": unknown, ref: unknown };
  }
  const words = wordsOfText(sql);
  for (const [name, column] of columnsOf(alteredTable)) {
    if (namesRefOf(column, words)) column.written.ref = unknown;
    if (/\bprimary\s+key\b|_pkey\b/i.test(sql)) column.written["primary key"] = unknown;
    if (!words.has(name.toLowerCase())) continue;
    for (const [aspect, sign] of signsOfAspects) {
      if (sign.test(sql)) column.written[aspect] = unknown;
    }
  }
}

function noteAlteration(layout: TracedLayout, { type, sql, table, column }: TableAction): void {
  const columns = layout[table]?.columns ?? {};
  const written = columns[column ?? ""]?.written ?? {};
  if (type === "alterColumn" && sql.includes(" NOT NULL")) {
    written.required = String(sql.includes(" SET NOT NULL"));
  } else if (type === "cast" && sql.includes(" SET DATA TYPE ")) {
    written.type = /SET DATA TYPE (.*?)(?: collate \S+)? USING/.exec(sql)?.[1]?.toLowerCase();
  } else if (type === "addRef") {
    const [, action] = /\bon delete (cascade|restrict|set \w+)/i.exec(sql) ?? [];
    written.ref = action?.toLowerCase() ?? "no action";
  } else if (type === "dropRef") {
    for (const each of Object.values(columns)) {
      if (namesRefOf(each, wordsOfText(sql))) each.written.ref = noRef;
    }
  }
}

function noteAction(
  layout: TracedLayout,
  migration: ParsedMigration,
  action: MigrationAction,
): void {
  switch (action.type) {
    case "own":
      if (!action.isLogged) noteOwnStatement(layout, action.sql);
      return;
    case "createTable":
      noteDefinitions(layout, action.table, action.sql);
      return;
    case "addColumn":
      noteDefinitions(layout, action.table, action.sql.replace(addition, "($1)"));
      return;
    case "rebuild":
      noteRebuild(layout, migration, action.table, action.create);
      return;
    case "convert":
      if (!action.hasOwnCast) delete layout[action.table]?.columns[action.column]?.written.type;
      return;
    case "alterColumn":
    case "cast":
    case "addRef":
    case "dropRef":
      noteAlteration(layout, action);
  }
}

const indexStatement =
  /\b(create|drop)\s+(?:unique\s+)?index\s+(?:if\s+(?:not\s+)?exists\s+)?["`]?(\w+)/gi;

/** By the name of an index, in lower case, whether some SQL ends by creating or dropping it. */
const lastVerbsIn = (sql: string): Map<string | undefined, string | undefined> =>
  new Map([...sql.toLowerCase().matchAll(indexStatement)].map(([, verb, name]) => [name, verb]));

function noteIndexes(layout: TracedLayout, { actions, changes }: ParsedMigration): void {
  const verbs = lastVerbsIn(
    actions.map((action) => ("sql" in action ? action.sql : "")).join("\n"),
  );
  const ownVerbs = lastVerbsIn(ownSqlOf(actions));
  for (const [table, { indexes }] of Object.entries(layout)) {
    for (const index of Object.values(indexes)) {
      const name = indexName(table, index);
      const verb = verbs.get(name.toLowerCase());
      const isAdded = Boolean(changes?.patch[table]?.indexes?.[name]);
      if (verb === "drop" || (isAdded && !verb)) index.byHand = "removed";
      else if (ownVerbs.get(name.toLowerCase()) === "create") index.byHand = "defined";
      else if (isAdded) delete index.byHand;
    }
  }
}

/** Changes `layout` in place. It is as the migration leaves it, under the names that that knows. */
export function noteHandEdits(layout: TracedLayout, migration: ParsedMigration): void {
  for (const action of migration.actions) noteAction(layout, migration, action);
  noteIndexes(layout, migration);
}
