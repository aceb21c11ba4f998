import type { Transaction } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { tokensOf, unquote } from "../sql-tokens.ts";
import type { ChooseColumn, ColumnChange, Rebuild } from "../stored-tables.ts";
import {
  constraintKey,
  isComputed,
  parseTable,
  type TableDefinition,
  tableSql,
} from "../table-definition.ts";
import {
  asLeftover,
  isLeftover,
  isSameName,
  leftoverColumnMark,
  namesAny,
  readAttached,
  restore,
} from "./hand-made.ts";
import { readDefinition } from "./read-definition.ts";

// SQLite cannot alter a column. It makes a new table, copies the rows, and drops the old table.

const scratchName = (table: string): string => `__new_${table}`;

const followsTable = /^(;|,|where|order|group|limit|join|left|inner|cross|natural|indexed|not)$/i;

/**
 * What to select for each row's rowid, by which a full-text index knows it. Undefined if the copy
 * has been edited so that its rows may not be the old table's.
 */
function rowidToCopy({ table, copy, beforeCopy }: Omit<Rebuild, "create">): string | undefined {
  const words = tokensOf(copy.tail).map(({ text }) => text);
  const [, source = "", next = ";"] = words.filter((word) => word.toLowerCase() !== "as");
  if (!isSameName(source, table) || namesAny(beforeCopy, [scratchName(table)])) return undefined;
  const alias = followsTable.test(next) ? source : next;
  const id = tokensOf(copy.values.get("id") ?? "").map(({ text }) => unquote(text));
  return ["id", `${unquote(alias)}.id`].includes(id.join("")) ? `${alias}._rowid_` : undefined;
}

/** Keeps the table's indexes and triggers, except for those that need a dropped column. */
async function replaceTable(
  tx: Transaction,
  statements: Omit<Rebuild, "create">,
  definition: TableDefinition,
  droppedColumns: string[],
): Promise<void> {
  const { table, copy, beforeCopy, afterCopy, older } = statements;
  const scratch = scratchName(table);
  const values = new Map<string, string>();
  for (const [name, column] of definition.columns) {
    const value = copy.values.get(name);
    if (value && !isComputed(column)) values.set(quote(name), value);
  }
  const { options } = await readDefinition(tx, table);
  const hasRowids = !namesAny(`${options} ${definition.options}`, ["rowid"]);
  const rowid = rowidToCopy(statements);
  // An integer id is the rowid.
  if (rowid && hasRowids && definition.columns.get("id")?.type !== "integer") {
    values.set("_rowid_", rowid);
  }

  await tx.script(tableSql(scratch, definition));
  await tx.script(beforeCopy);
  await tx.script(`${copy.head} ${quote(scratch)} (${[...values.keys()].join(", ")})
    select ${[...values.values()].join(", ")} ${copy.tail}`);
  await tx.script(afterCopy);

  const attached = (await readAttached(tx)).filter((each) => isSameName(each.table, table));
  // Without the pragma, the rename fails if a view or another table's trigger names this table.
  await tx.script("pragma legacy_alter_table = on");
  try {
    await tx.script(`drop table ${quote(table)};
      alter table ${quote(scratch)} rename to ${quote(table)}`);
  } finally {
    await tx.script("pragma legacy_alter_table = off");
  }
  for (const each of attached) {
    const becomesLeftover = older && !older.indexNames.has(each.name);
    await restore(tx, becomesLeftover ? asLeftover(each) : each, droppedColumns);
  }
}

/** The constraints of a table that still apply, and that its rebuild does not spell out again. */
function constraintsToKeep(stored: TableDefinition, written: TableDefinition, dropped: string[]) {
  const writtenKeys = new Set(written.constraints.map(constraintKey));
  return stored.constraints.filter((constraint) => {
    // Its first parentheses have this table's columns. Any others have another table's.
    const columns = tokensOf(constraint).find(({ text }) => text.startsWith("("))?.text ?? "";
    return !writtenKeys.has(constraintKey(constraint)) && !namesAny(columns, dropped);
  });
}

/** Runs a migration's rebuild on the table as it is now, which its writer may not have known. */
export async function rebuild(
  tx: Transaction,
  statements: Rebuild,
  choose: ChooseColumn,
): Promise<void> {
  const { older } = statements;
  const written = parseTable(statements.create);
  const stored = await readDefinition(tx, statements.table);
  const columns: TableDefinition["columns"] = new Map();
  const values = new Map(statements.copy.values);
  for (const name of new Set([...stored.columns.keys(), ...written.columns.keys()])) {
    const asWritten = written.columns.get(name);
    const asStored = stored.columns.get(name);
    const chosen = choose(name, asWritten, asStored);
    if (!chosen) continue;
    // A constraint cannot give way to a later row, so an older rebuild leaves only those it has.
    let rest = (asWritten && older ? asWritten.rest : asWritten?.rest || asStored?.rest) ?? "";
    if (older && !asWritten && !older.columnNames.has(name) && !isLeftover(rest)) {
      rest += leftoverColumnMark;
    }
    columns.set(name, { ...chosen, rest });
    if (!asWritten) values.set(name, `${quote(statements.table)}.${quote(name)}`);
  }

  const dropped = [...stored.columns.keys()].filter((name) => !columns.has(name));
  for (const [name, column] of columns) {
    if (written.columns.has(name) || !isComputed(column) || !namesAny(column.rest, dropped))
      continue;
    columns.delete(name);
    dropped.push(name);
  }
  const kept = older ? [] : constraintsToKeep(stored, written, dropped);
  const constraints = [...kept, ...written.constraints];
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
