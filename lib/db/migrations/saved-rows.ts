import type { Dialect, Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import type { StoredTable, StoredTables } from "../engines/stored-tables.ts";
import { retireFieldInLog, retireTableInLog } from "../log/rewrite.ts";
import { type FindField, refuseDuplicates } from "./bad-rows.ts";
import { type Draft, holdsDataSql, isWholeTable, readDrafts, writeDrafts } from "./drafts.ts";

// A migration must meet the database that it was written for, which has no drafts. So the drafts
// are taken out first, and their data is saved in tables of its own. It goes back once the
// migration, or a new draft, has made a place for it.

/** The data of one draft that has been taken out. */
export interface SavedRows extends Draft {
  /** The table that holds the data. For a column, it has that column and the id. */
  holder: string;
  /** The draft's columns, as they were. */
  columns: StoredTable["columns"];
}

async function saveRows(
  tx: Transaction,
  draft: Draft,
  holder: string,
  stored: StoredTables,
): Promise<SavedRows> {
  const { table, column } = draft;
  const selection = column
    ? `id, ${quote(column)} from ${quote(table)} where ${holdsDataSql(draft, column)}`
    : `* from ${quote(table)}`;
  await tx.script(`create table ${holder} as select ${selection}`);

  const tableColumns = [...(stored.get(table)?.columns ?? [])];
  const columns = new Map(tableColumns.filter(([name]) => !column || name === column));
  return { ...draft, holder, columns };
}

function dropSql({ table, column, index }: Draft): string {
  if (index) return `drop index if exists ${quote(index)}`;
  if (column) return `alter table ${quote(table)} drop column ${quote(column)}`;
  return `drop table ${quote(table)}`;
}

/** Saves the data of every draft, and drops the drafts. */
export async function takeOutDrafts(tx: Transaction, stored: StoredTables): Promise<SavedRows[]> {
  const drafts = await readDrafts(tx);
  const draftTables = drafts.filter(isWholeTable).map(({ table }) => table);
  const saved: SavedRows[] = [];
  for (const [position, draft] of drafts.entries()) {
    const isSavedWithTable = draft.column && draftTables.includes(draft.table);
    if (draft.index || isSavedWithTable) continue;
    saved.push(await saveRows(tx, draft, `_aside_${Date.now()}_${position}`, stored));
  }

  // Newest first, since a later draft may depend on an earlier one.
  for (const draft of drafts.toReversed()) await tx.script(dropSql(draft));
  await writeDrafts(tx, []);
  return saved;
}

/** The saved columns that their table has again, with a type that can hold their values. */
function columnsWithPlace(saved: SavedRows, stored: StoredTables, { types }: Dialect): string[] {
  const canHold = (newType: string | undefined, oldType: string): boolean =>
    newType === oldType ||
    (oldType === types.int && (newType === types.float || newType === types.bigint));
  const tableColumns = stored.get(saved.table)?.columns;
  return [...saved.columns]
    .filter(([name, { type }]) => canHold(tableColumns?.get(name)?.type, type))
    .map(([name]) => name);
}

function copyBackSql({ table, column, holder }: SavedRows, columns: string[]): string {
  const target = quote(table);
  if (column) {
    const name = quote(column);
    return `update ${target} set ${name} = a.${name} from ${holder} a where a.id = ${target}.id`;
  }
  const names = columns.map(quote).join(", ");
  return `insert into ${target} (${names}) select ${names} from ${holder}`;
}

/** Copies some batches back, all or none. Returns false if that would break a constraint. */
async function tryCopyBack(
  tx: Transaction,
  dialect: Dialect,
  batches: SavedRows[],
  stored: StoredTables,
): Promise<boolean> {
  await tx.script("savepoint restore");
  try {
    const finishLoad = await dialect.beginLoad(tx);
    for (const saved of batches) {
      const columns = columnsWithPlace(saved, stored, dialect);
      if (columns.length > 0) await tx.script(copyBackSql(saved, columns));
    }
    await finishLoad();
  } catch {
    await tx.script("rollback to restore; release restore");
    return false;
  }
  await tx.script("release restore");
  return true;
}

/**
 * Copies rows that were saved back into their tables. Skips a batch that breaks a constraint.
 * Returns the batches that were restored.
 */
async function restoreSavedRows(
  tx: Transaction,
  dialect: Dialect,
  batches: SavedRows[],
  stored: StoredTables,
): Promise<SavedRows[]> {
  // First all together, because the batches may refer to each other's rows.
  if (batches.length === 0 || (await tryCopyBack(tx, dialect, batches, stored))) return batches;
  const restored: SavedRows[] = [];
  for (const saved of batches) {
    if (await tryCopyBack(tx, dialect, [saved], stored)) restored.push(saved);
  }
  return restored;
}

/**
 * Between two migrations, restores each batch whose columns all have their place by now, so that
 * the next migration changes those rows too. Returns the batches that must still wait.
 */
export async function restoreReadyRows(
  tx: Transaction,
  dialect: Dialect,
  batches: SavedRows[],
): Promise<SavedRows[]> {
  if (batches.length === 0) return [];
  const stored = await dialect.describe(tx);
  const ready = batches.filter(
    (saved) => columnsWithPlace(saved, stored, dialect).length === saved.columns.size,
  );
  const restored = await restoreSavedRows(tx, dialect, ready, stored);
  for (const { holder } of restored) await tx.script(`drop table ${holder}`);
  return batches.filter((saved) => !restored.includes(saved));
}

/** The columns of a holder that have a value in some row. */
async function columnsWithData(tx: Transaction, holder: string, stored: StoredTables) {
  const names = [...(stored.get(holder)?.columns.keys() ?? [])];
  const counts = names.map((name) => `count(${quote(name)})`).join(", ");
  const [row = []] = await tx.values(`select ${counts} from ${holder}`);
  return names.filter((_, index) => row[index] !== 0);
}

/**
 * Throws if a batch could not go back because it has duplicates where there is now a unique key.
 */
async function refuseSavedDuplicates(
  tx: Transaction,
  findField: FindField,
  { table, column, holder, columns: savedColumns }: SavedRows,
  stored: StoredTables,
): Promise<void> {
  for (const { columns, unique } of stored.get(table)?.indexes.values() ?? []) {
    if (!unique || columns.length === 0) continue;
    if (column && columns.includes(column)) {
      const saved = `(select ${quote(column)} from ${holder} a where a.id = t.id)`;
      await refuseDuplicates(tx, findField, { table, columns, newValues: { [column]: saved } });
    } else if (!column && columns.every((name) => savedColumns.has(name))) {
      await refuseDuplicates(tx, findField, { table, columns, source: holder });
    }
  }
}

/**
 * After the last change to the tables, restores all that has a place. Returns the batches with data
 * that has none. That data stays in its holder.
 */
export async function restoreRemainingRows(
  tx: Transaction,
  dialect: Dialect,
  batches: SavedRows[],
  findField: FindField,
): Promise<SavedRows[]> {
  if (batches.length === 0) return [];
  const stored = await dialect.describe(tx);
  const restored = await restoreSavedRows(tx, dialect, batches, stored);

  const stranded: SavedRows[] = [];
  for (const saved of batches) {
    if (!restored.includes(saved)) await refuseSavedDuplicates(tx, findField, saved, stored);
    const kept = restored.includes(saved) ? columnsWithPlace(saved, stored, dialect) : [];
    const lost = [...saved.columns.keys()].filter((name) => !kept.includes(name));
    if (isWholeTable(saved) && kept.length === 0) {
      await retireTableInLog(tx, saved.table);
    } else {
      for (const name of lost) await retireFieldInLog(tx, saved.table, name);
    }

    const withData = await columnsWithData(tx, saved.holder, stored);
    if (lost.some((name) => withData.includes(name))) stranded.push(saved);
    else await tx.script(`drop table ${saved.holder}`);
  }
  return stranded;
}
