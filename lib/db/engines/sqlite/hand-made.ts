import type { Transaction } from "../engine.ts";
import { keywordsOf, quote } from "../sql-text.ts";
import { tokensOf, unquote, wordsIn } from "../sql-tokens.ts";
import { describe } from "./describe.ts";
import { readDefinition } from "./read-definition.ts";

// Carries the indexes, triggers and columns that were made by hand through changes to their tables.
//
// In release 0.1.0 a rebuild dropped them, and later migrations may count on that. So what survives
// one of that release's rebuilds is a leftover: its SQL gets a mark, and it gives way in a clash.

/** An index or a trigger. */
export interface Attached {
  type: "index" | "trigger";
  name: string;
  table: string;
  sql: string;
}

const leftoverMark = "_bothy_leftover";

/** Follows a column's definition. A name alone constrains nothing. */
export const leftoverColumnMark = ` constraint ${leftoverMark}`;

export const isLeftover = (sql: string): boolean => sql.includes(leftoverMark);

export function asLeftover(attached: Attached): Attached {
  const { sql } = attached;
  const place = tokensOf(sql).find(({ text }) => text.toLowerCase() === "on")?.start;
  if (isLeftover(sql) || !place) return attached;
  return { ...attached, sql: `${sql.slice(0, place)}/* ${leftoverMark} */ ${sql.slice(place)}` };
}

export const isSameName = (one: string, other: string): boolean =>
  unquote(one).toLowerCase() === unquote(other).toLowerCase();

export function namesAny(sql: string, names: string[]): boolean {
  const words = wordsIn(sql);
  return names.some((name) => words.has(name.toLowerCase()));
}

/** Those of every table, apart from the library's own. */
export const readAttached = async (tx: Transaction): Promise<Attached[]> =>
  tx.all<Attached>(
    `select type, name, tbl_name as "table", sql from sqlite_schema where sql is not null
     and type in ('index', 'trigger') and name not glob '_bothy*' order by rowid`,
  );

const drop = (tx: Transaction, { type, name }: Attached) =>
  tx.script(`drop ${type} if exists ${quote(name)}`);

/** SQLite looks up the names in a trigger only when it prepares a statement that would fire it. */
async function compileTriggers(tx: Transaction, table: string): Promise<void> {
  const columns = await tx.values("select name from pragma_table_info(?)", [table]);
  const assignments = columns.map(([name]) => `${quote(String(name))} = null`);
  await tx.script(`explain insert into ${quote(table)} default values;
    explain update ${quote(table)} set ${assignments.join(", ")};
    explain delete from ${quote(table)}`);
}

/** Makes an index or a trigger again, unless it needs a column or a table that has been dropped. */
export async function restore(tx: Transaction, attached: Attached, dropped: string[]) {
  if (!namesAny(attached.sql, dropped)) return tx.script(attached.sql);
  try {
    await tx.script(attached.sql);
    if (attached.type === "trigger") await compileTriggers(tx, attached.table);
  } catch (error) {
    const [, missing] = /no (?:such \w+:|column named) (\S+)/.exec((error as Error).message) ?? [];
    if (!missing || !namesAny(missing, dropped)) throw error;
    await drop(tx, attached);
  }
}

const name = '(["`]?\\w+["`]?)';
const creation = new RegExp(
  String.raw`\bcreate\s+(?:unique\s+)?(index|trigger)\s+(if\s+not\s+exists\s+)?${name}` +
    String.raw`.*?\son\s+${name}`,
  "gis",
);
const alterTable = String.raw`alter\s+table\s+`;
const addition = new RegExp(String.raw`^${alterTable}${name}\s+add\s+(?:column\s+)?${name}`, "i");
const removal = new RegExp(
  String.raw`^(?:${alterTable}\S+\s+drop\s+(?:column\s+)?` +
    String.raw`|drop\s+(?:table|view)\s+(?:if\s+exists\s+)?)${name}`,
  "i",
);

/** Drops what some SQL makes again: a leftover, or what has that name on the same table. */
async function dropRemade(tx: Transaction, sql: string): Promise<void> {
  if (!/^create\b/i.test(sql) || /\bdrop\s+(index|trigger)\b/i.test(keywordsOf(sql))) return;
  for (const [, type = "", ifNotExists, newName = "", table = ""] of sql.matchAll(creation)) {
    const old = (await readAttached(tx)).find(
      (each) => isSameName(each.type, type) && isSameName(each.name, newName),
    );
    if (!old) continue;
    if (isLeftover(old.sql) || (!ifNotExists && isSameName(old.table, table))) await drop(tx, old);
  }
}

async function dropRemadeColumn(tx: Transaction, sql: string): Promise<void> {
  const [, table, column] = addition.exec(sql) ?? [];
  if (!table || !column) return;
  // A temporary table has no definition to read.
  if (!(await describe(tx, unquote(table))).size) return;
  const { columns } = await readDefinition(tx, unquote(table));
  if (!isLeftover(columns.get(unquote(column))?.rest ?? "")) return;
  const dropColumn = `alter table ${table} drop column ${column}`;
  await makeWayFor(tx, dropColumn, async () => {
    await tx.script(dropColumn);
  });
}

/** Calls `run`, which runs `sql`, with whatever must give way to it out of the way. */
export async function makeWayFor(
  tx: Transaction,
  sql: string,
  run: () => Promise<void>,
): Promise<void> {
  await dropRemade(tx, sql);
  await dropRemadeColumn(tx, sql);
  const [, removed] = removal.exec(sql) ?? [];
  if (!removed) return run();

  const dropped = [unquote(removed)];
  const suspects = (await readAttached(tx)).filter(
    (each) => isLeftover(each.sql) && namesAny(each.sql, dropped),
  );
  for (const suspect of suspects) await drop(tx, suspect);
  await run();
  for (const suspect of suspects) await restore(tx, suspect, dropped);
}
