import type { Dialect, Kind, StoredTable, Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { erasedImage } from "./log.ts";

// A migration reshapes the log along with the tables, so that old versions read in today's shape.

type Stored = Map<string, StoredTable>;
type Image = Record<string, unknown>;

/** Numbers keep their digits through parsing, since a bigint would otherwise be rounded. */
const { rawJSON } = JSON as unknown as { rawJSON(text: string): { rawJSON: string } };
const keepNumbers = (_key: string, value: unknown, context?: { source: string }): unknown =>
  typeof value === "number" && context ? rawJSON(context.source) : value;

const rowsPerStep = 500;

/** A name that no document or field can have. */
const retired = (name: string): string => `${name} (dropped)`;

async function moveInLog(
  tx: Transaction,
  table: string,
  column: string | undefined,
  to: string,
): Promise<void> {
  if (!column)
    return void (await tx.run("update _bothy_log set tbl = ? where tbl = ?", [to, table]));
  // Within a stored value each quote is escaped, so this text can only be a key.
  const [from, into] = [`"${column}":`, `"${to}":`];
  await tx.run(
    `update _bothy_log set before = replace(before, ?, ?), after = replace(after, ?, ?)
     where tbl = ? and replace(coalesce(after, before), ?, '') <> coalesce(after, before)`,
    [from, into, from, into, table, from],
  );
}

/** Frees the name of a table or a field, so that the next to have it does not inherit this one's past. */
export const retireInLog = (tx: Transaction, table: string, column?: string): Promise<void> =>
  moveInLog(tx, table, column, retired(column ?? table));

/** Edits each logged version of a table's documents. `present` is what the document has in `column` now. */
async function editImages(
  tx: Transaction,
  table: string,
  column: string,
  edit: (image: Image, present: unknown) => void,
): Promise<void> {
  const select = `select l.seq, l.before, l.after, t.${quote(column)}
    from _bothy_log l left join ${quote(table)} t on t.id = l.doc
    where l.tbl || '' = ? and l.seq > ? order by l.seq limit ${rowsPerStep}`;
  function edited(text: unknown, present: unknown): unknown {
    if (typeof text !== "string" || text === erasedImage) return text;
    const image = JSON.parse(text, keepNumbers);
    edit(image, typeof present === "bigint" ? rawJSON(String(present)) : present);
    return JSON.stringify(image);
  }
  for (let rows = await tx.values(select, [table, 0], true); rows.length > 0; ) {
    await tx.run(
      `with edits (seq, before, after) as (values ${rows.map(() => "(cast(? as bigint), ?, ?)")})
       update _bothy_log set before = edits.before, after = edits.after from edits where edits.seq = _bothy_log.seq`,
      rows.flatMap(([seq, before, after, present]) => [
        seq,
        edited(before, present),
        edited(after, present),
      ]),
    );
    rows = await tx.values(select, [table, rows.at(-1)?.[0]], true);
  }
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const asInteger = (text: string): unknown =>
  /^[+-]?\d+(\.0+)?$/.test(text.trim())
    ? rawJSON(String(BigInt(text.replace(/\.0+/, ""))))
    : undefined;
const asSafeInteger = (text: string): unknown =>
  Number.isSafeInteger(Number(text)) ? asInteger(text) : undefined;

/** From a value as text. Undefined where it does not fit. */
const casts: Record<Kind, (text: string) => unknown> = {
  text: (text) => text,
  int: asSafeInteger,
  date: asSafeInteger,
  bigint: asInteger,
  float: (text) => (text.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined),
  boolean: (text) =>
    /^(1|true)$/i.test(text) ? true : /^(0|false)$/i.test(text) ? false : undefined,
  json: (text) => (parsed(text) === undefined ? undefined : text),
  set: (text) => (Array.isArray(parsed(text)) ? text : undefined),
};

function convert(image: Image, column: string, kind: Kind): void {
  const old = image[column];
  if (old === undefined || old === null) return;
  const text =
    typeof old === "string" ? old : typeof old === "boolean" ? String(+old) : JSON.stringify(old);
  image[column] = casts[kind](text) ?? null;
  if (image[column] === null) image[retired(column)] = old;
}

/** Put before an UPDATE that gives a constant to the rows without a value. */
export const fillMark = "--> fill: old versions get this value too";

export const convertMark = (table: string, column: string, kind: Kind): string =>
  `--> convert: old versions of ${table}.${column} become ${kind}`;

const name = String.raw`["\x60]?(\w+)["\x60]?`;
const renaming = new RegExp(
  String.raw`alter\s+table\s+${name}\s+rename\s+(?:column\s+)?(?:${name}\s+)?to\s+${name}`,
  "gi",
);
const filling = new RegExp(
  String.raw`^\s*${fillMark}\s+UPDATE ${name} SET ${name} = ('(?:[^']|'')*'|true|false|-?\d[\d.e+-]*) WHERE "\2" IS NULL;\s*$`,
);
const converting = /^--> convert: old versions of (\w+)\.(\w+) become (\w+)$/gm;

/** Whether a statement is a fill, which is a change of shape and so is no new version. */
export const isFill = (statement: string): boolean => filling.test(statement);

/** Follows one migration. `logged` gains the new name of each table that is renamed. */
export async function followMigration(tx: Transaction, dialect: Dialect, logged: Set<string>) {
  /** The tables as the migration found them, under the names that they have by now. */
  const found: Stored = new Map(
    [...(await dialect.describe(tx))].filter(([table]) => logged.has(table)),
  );
  const filled = new Set<string>();
  const renamed: [from: string, to: string][] = [];

  function moveKey<T>(map: Map<string, T> | undefined, from: string, to: string): void {
    const value = map?.get(from);
    if (map?.delete(from)) map.set(to, value as T);
  }

  async function rename(table: string, column: string | undefined, to: string): Promise<void> {
    // SQLite rebuilds a table by renaming a new one over it, and the past is still that table's.
    if (!logged.has(table)) return;
    await (column ? retireInLog(tx, table, to) : retireInLog(tx, to));
    await moveInLog(tx, table, column, to);
    if (column) return moveKey(found.get(table)?.columns, column, to);
    moveKey(found, table, to);
    // The old name stays, since a later migration may give it to a new document.
    logged.add(to);
    renamed.push([table, to]);
  }

  async function fill(table: string, column: string, literal: string): Promise<void> {
    const value = literal.startsWith("'")
      ? literal.slice(1, -1).replaceAll("''", "'")
      : rawJSON(literal);
    await editImages(tx, table, column, (image) => {
      image[column] ??= value;
    });
    filled.add(`${table}.${column}`);
  }

  async function afterStatement(statement: string): Promise<void> {
    const [, ...given] = filling.exec(statement) ?? [];
    if (given.length > 0) return fill(...(given as [string, string, string]));
    for (const [, table = "", column, to = ""] of statement
      .replace(/^\s*--.*/gm, "")
      .matchAll(renaming)) {
      await rename(table, column, to);
    }
    for (const [, table = "", column = "", kind] of statement.matchAll(converting)) {
      await editImages(tx, table, column, (image) => convert(image, column, kind as Kind));
    }
  }

  /** Gives the tables that were renamed. */
  async function finish(): Promise<[from: string, to: string][]> {
    const stored = await dialect.describe(tx);
    for (const [table, { columns }] of found) {
      const now = stored.get(table)?.columns;
      if (!now) await retireInLog(tx, table);
      for (const column of columns.keys())
        if (now && !now.has(column)) await retireInLog(tx, table, column);
      for (const [column, { required }] of now ?? []) {
        if (!required || columns.get(column)?.required || filled.has(`${table}.${column}`))
          continue;
        // The migration's own SQL has filled it, so each document's old versions get the value that it was given.
        await editImages(tx, table, column, (image, present) => {
          image[column] ??= present;
        });
      }
    }
    return renamed;
  }

  return { afterStatement, finish };
}
