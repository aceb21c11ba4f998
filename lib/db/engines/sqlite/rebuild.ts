import type { Transaction } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { wordsIn } from "../sql-tokens.ts";
import type { ChooseColumn, ColumnChange, Rebuild } from "../stored-tables.ts";
import { parseTable, type TableDefinition, tableSql } from "./table-definition.ts";

// SQLite cannot alter a column. It makes a new table, copies the rows, and drops the old table.

const scratchName = (table: string): string => `__new_${table}`;

async function readDefinition(tx: Transaction, table: string): Promise<TableDefinition> {
  const sql = "select sql from sqlite_schema where type = 'table' and name = ?";
  const [row] = await tx.values(sql, [table]);
  if (!row) throw new Error(`There is no table ${table}`);
  return parseTable(String(row[0]));
}

function namesAny(sql: string, columns: string[]): boolean {
  const words = wordsIn(sql);
  return columns.some((column) => words.has(column.toLowerCase()));
}

/** Keeps the table's indexes and triggers, except for those that name a dropped column. */
async function replaceTable(
  tx: Transaction,
  { table, copy, beforeCopy, afterCopy }: Omit<Rebuild, "create">,
  definition: TableDefinition,
  droppedColumns: string[],
): Promise<void> {
  const scratch = scratchName(table);
  const names = [...definition.columns.keys()].filter((name) => copy.values.has(name));
  await tx.script(tableSql(scratch, definition));
  await tx.script(beforeCopy);
  await tx.script(`${copy.head} ${quote(scratch)} (${names.map(quote).join(", ")})
    select ${names.map((name) => copy.values.get(name)).join(", ")} ${copy.tail}`);
  await tx.script(afterCopy);

  const attached = await tx.all<{ sql: string }>(
    `select sql from sqlite_schema where tbl_name = ? collate nocase and sql is not null
     and type in ('index', 'trigger') and name not glob '_bothy*' order by rowid`,
    [table],
  );
  // Without the pragma, the rename fails if a view or another table's trigger names this table.
  await tx.script("pragma legacy_alter_table = on");
  try {
    await tx.script(`drop table ${quote(table)};
      alter table ${quote(scratch)} rename to ${quote(table)}`);
  } finally {
    await tx.script("pragma legacy_alter_table = off");
  }
  for (const { sql } of attached) {
    if (!namesAny(sql, droppedColumns)) await tx.script(sql);
  }
}

/** Runs a migration's rebuild on the table as it is now, which its writer may not have known. */
export async function rebuild(
  tx: Transaction,
  statements: Rebuild,
  choose: ChooseColumn,
): Promise<void> {
  const written = parseTable(statements.create);
  const stored = await readDefinition(tx, statements.table);
  const columns: TableDefinition["columns"] = new Map();
  const values = new Map(statements.copy.values);
  for (const name of new Set([...stored.columns.keys(), ...written.columns.keys()])) {
    const asWritten = written.columns.get(name);
    const asStored = stored.columns.get(name);
    const chosen = choose(name, asWritten, asStored);
    if (chosen) columns.set(name, { ...chosen, rest: asWritten?.rest || asStored?.rest || "" });
    if (!asWritten) values.set(name, `${quote(statements.table)}.${quote(name)}`);
  }

  const dropped = [...stored.columns.keys()].filter((name) => !columns.has(name));
  const constraints =
    written.constraints.length > 0
      ? written.constraints
      : stored.constraints.filter((constraint) => !namesAny(constraint, dropped));
  const definition = { columns, constraints, options: written.options || stored.options };
  const copy = { ...statements.copy, values };
  await replaceTable(tx, { ...statements, copy }, definition, dropped);
}

export async function alterColumn(
  tx: Transaction,
  table: string,
  column: string,
  { valuesFrom, ...change }: ColumnChange,
): Promise<void> {
  const definition = await readDefinition(tx, table);
  Object.assign(definition.columns.get(column) ?? {}, change);
  const values = new Map([...definition.columns.keys()].map((name) => [name, quote(name)]));
  if (valuesFrom) {
    values.set(column, `(select value from ${valuesFrom} v where v.id = ${quote(table)}.id)`);
  }
  const copy = { head: "insert into", values, tail: `from ${quote(table)}` };
  await replaceTable(tx, { table, copy, beforeCopy: "", afterCopy: "" }, definition, []);
}
