import { type ParsedMigration, withRename, wordsOfText } from "./changes.ts";
import { applyPatch } from "./merge-patch.ts";
import { plainColumn, type TracedLayout } from "./traced-layout.ts";

// Release 0.1.0 looked for no conflicts. Its users settled one by taking the statement out of a
// migration's SQL, which left it in changes.json. Such a history must add up as it did then.

/** Whether release 0.1.0 wrote a migration, and no generated statement of it names `subject`. */
export function lacksStatementOn({ changes, actions }: ParsedMigration, subject: string): boolean {
  if (!changes || changes.found) return false;
  const [table = "", column] = subject.split(".");
  return !actions.some((action) => {
    if (!("table" in action) || (column && action.table !== table)) return false;
    if (action.type === "convert" || action.type === "fill") {
      return column ? action.column === column : action.table === table;
    }
    const sql = action.type === "rebuild" ? `${action.table} ${action.create}` : action.sql;
    return wordsOfText(sql).has((column ?? table).toLowerCase());
  });
}

/** Applies a migration's changes with no checks. Undefined if that leaves a column with no kind. */
export function applyUnchecked(
  before: TracedLayout,
  { name, changes }: ParsedMigration,
): TracedLayout | undefined {
  const renamed = (changes?.renames ?? []).reduce(withRename, structuredClone(before));
  const layout = applyPatch(renamed, structuredClone(changes?.patch)) as TracedLayout;
  for (const [tableName, table] of Object.entries(layout)) {
    if (!table.columns || !table.indexes) return undefined;
    table.origins ??= [`${name}/${tableName}`];
    table.formerNames ??= [];
    for (const [indexName, index] of Object.entries(table.indexes)) {
      index.formerNames ??= [];
      if (!index.columns.every((column) => table.columns[column])) delete table.indexes[indexName];
    }
    for (const [columnName, column] of Object.entries(table.columns)) {
      if (!column.kind) return undefined;
      column.origins ??= [`${name}/${tableName}.${columnName}`];
      column.formerNames ??= [];
      column.written ??= {};
      column.versions = [...(column.versions ?? []), plainColumn(column)];
    }
  }
  return layout;
}
