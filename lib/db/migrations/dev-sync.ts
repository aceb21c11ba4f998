import { type Connection, type Dialect, type StoredTable, type Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { addColumnSql, type ColumnLayout, createIndexSql, createTableSql, type Layout } from "./layout.ts";
import { retireInLog } from "../log/rewrite.ts";
import { readMeta, writeMeta } from "../store/meta.ts";

// A draft is a table, column or index that was made straight from the schema, with no migration. Before a migration
// runs, the drafts are taken out and their rows set aside, so that it meets the database that it was written for.

interface Draft {
  table: string;
  column?: string;
  /** The column's default, as SQL. */
  default?: string;
  index?: string;
}

export interface Addition extends Draft {
  sql: string;
}

export interface Comparison {
  /** What can be added without touching any data. */
  additions: Addition[];
  /** What else differs, in words. */
  blocked: string[];
  /** Whether all that is blocked is drafts with no data in them, such as a field whose name was mistyped. */
  redoable: boolean;
}

type Stored = Map<string, StoredTable>;

export const describeDraft = ({ table, column, index }: Draft): string =>
  index ? `the index ${index}` : column ? `the field ${table}.${column}` : `the table ${table}`;

const readDrafts = async (connection: Connection): Promise<Draft[]> => (await readMeta(connection, "drafts")) ?? [];

const hasRows = async (connection: Connection, table: string, where = "true"): Promise<boolean> =>
  (await connection.values(`select 1 from ${quote(table)} where ${where} limit 1`)).length > 0;

const holdsData = ({ column = "id", default: initial = "null" }: Draft): string =>
  `${quote(column)} is distinct from ${initial}`;

/** How the database differs from the layout. */
export async function compare(tx: Connection, dialect: Dialect, layout: Layout, stored: Stored): Promise<Comparison> {
  const drafts = await readDrafts(tx);
  const [tables, columns, indexes, blocked]: [Addition[], Addition[], Addition[], string[]] = [[], [], [], []];
  let emptyDrafts = 0;
  for (const [table, wanted] of Object.entries(layout)) {
    const actual = stored.get(table);
    const present = new Set(actual?.columns.keys());
    if (!actual) {
      // A ref to a table that is not there yet is added once it is.
      const exists = (name: string): boolean => stored.has(name) || tables.some((made) => made.table === name);
      const first = Object.entries(wanted.columns).filter(([, { ref }]) => !ref || exists(ref.table));
      tables.push({ table, sql: createTableSql(dialect, table, first) });
      for (const [name] of first) present.add(name);
    }
    const draftOf = (name: string): Draft | undefined =>
      drafts.find((draft) => draft.table === table && !draft.index && (draft.column ?? name) === name);
    const block = async (name: string, reason: string): Promise<void> => {
      blocked.push(`the field ${table}.${name} ${reason}`);
      const draft = draftOf(name);
      if (draft && !(await hasRows(tx, table, holdsData({ ...draft, column: name })))) emptyDrafts++;
    };
    const removed = [...present].filter((name) => !Object.hasOwn(wanted.columns, name));
    for (const name of removed) await block(name, "is in the database but not in the schema");
    for (const [name, column] of Object.entries<ColumnLayout>(wanted.columns)) {
      const label = `the field ${table}.${name}`;
      const held = actual?.columns.get(name);
      if (held && (held.required !== column.required || !dialect.types[column.kind].startsWith(held.type))) {
        await block(name, "has changed its type, or whether it is required");
      }
      if (present.has(name)) continue;
      if (!removed.every(draftOf)) blocked.push(`${label} is new, and may be a rename`);
      else if (
        actual &&
        column.required &&
        column.default === undefined &&
        (!draftOf("id") || (await hasRows(tx, table)))
      ) {
        blocked.push(`${label} is new and required, with no fixed default for the rows that exist`);
      } else {
        columns.push({ table, column: name, default: column.default, sql: addColumnSql(dialect, table, name, column) });
        present.add(name);
      }
    }
    for (const [index, spec] of Object.entries(wanted.indexes)) {
      if (actual?.indexes.has(index) || !spec.columns.every((name) => present.has(name))) continue;
      indexes.push({ table, index, sql: createIndexSql(table, index, spec) });
    }
  }
  return {
    additions: [...tables, ...columns, ...indexes],
    blocked,
    redoable: emptyDrafts > 0 && emptyDrafts === blocked.length,
  };
}

export async function addDrafts(tx: Transaction, additions: Addition[]): Promise<void> {
  if (additions.length === 0) return;
  await tx.script(additions.map(({ sql }) => sql).join(";\n"));
  await writeMeta(tx, "drafts", [...(await readDrafts(tx)), ...additions.map(({ sql: _, ...draft }) => draft)]);
}

/** A draft's rows, in a table of their own. */
export interface Aside extends Draft {
  holder: string;
  /** The columns that it had. */
  had: StoredTable["columns"];
}

/** Takes every draft out, newest first. */
export async function setDraftsAside(tx: Transaction, stored: Stored): Promise<Aside[]> {
  const drafts = await readDrafts(tx);
  const isWhole = ({ column, index }: Draft): boolean => !column && !index;
  const asides: Aside[] = [];
  for (const [place, draft] of drafts.entries()) {
    const { table, column } = draft;
    if (draft.index || (column && drafts.some((other) => other.table === table && isWhole(other)))) continue;
    const holder = `_aside_${Date.now()}_${place}`;
    const rows = column
      ? `id, ${quote(column)} from ${quote(table)} where ${holdsData(draft)}`
      : `* from ${quote(table)}`;
    await tx.script(`create table ${holder} as select ${rows}`);
    const had = [...(stored.get(table)?.columns ?? [])].filter(([name]) => name === (column ?? name));
    asides.push({ ...draft, holder, had: new Map(had) });
  }
  for (const { table, column, index } of drafts.toReversed()) {
    if (index) await tx.script(`drop index if exists ${quote(index)}`);
    else if (column) await tx.script(`alter table ${quote(table)} drop column ${quote(column)}`);
    else await tx.script(`drop table ${quote(table)}`);
  }
  await writeMeta(tx, "drafts", []);
  return asides;
}

/** The columns with data in them. One that is all null needs no place to go back to. */
async function filledColumns(tx: Transaction, holder: string, stored: Stored): Promise<string[]> {
  const names = [...(stored.get(holder)?.columns.keys() ?? [])];
  const [counts = []] = await tx.values(`select ${names.map((name) => `count(${quote(name)})`)} from ${holder}`);
  return names.filter((_, place) => counts[place] !== 0);
}

/** Undoes a step that fails, and says whether it held. */
async function attempt(tx: Transaction, step: () => Promise<unknown>): Promise<boolean> {
  await tx.script("savepoint restore");
  const held = await step().then(
    () => true,
    () => false,
  );
  await tx.script(`${held ? "" : "rollback to restore;"} release restore`);
  return held;
}

/** The columns of a draft that the table still has, with a type that can hold their values. */
function placed({ table, had }: Aside, stored: Stored, { types }: Dialect): string[] {
  const fits = (old: string, now?: string): boolean =>
    old === now || (old === types.int && (now === types.float || now === types.bigint));
  return [...had].flatMap(([name, { type }]) => (fits(type, stored.get(table)?.columns.get(name)?.type) ? name : []));
}

/** Puts back the rows of those that can be, and gives those. */
async function load(tx: Transaction, dialect: Dialect, asides: Aside[], stored: Stored): Promise<Aside[]> {
  const loaded = (some: Aside[]): Promise<boolean> =>
    attempt(tx, async () => {
      const finish = await dialect.beginLoad(tx);
      for (const aside of some) {
        const [table, names] = [quote(aside.table), placed(aside, stored, dialect).map(quote)];
        if (names.length === 0) continue;
        await tx.script(
          aside.column
            ? `update ${table} set ${names} = a.${names} from ${aside.holder} a where a.id = ${table}.id`
            : `insert into ${table} (${names}) select ${names} from ${aside.holder}`,
        );
      }
      await finish();
    });
  // Together, they may refer to each other. Failing that, one that refers to rows that are left out is left out too.
  if (asides.length === 0 || (await loaded(asides))) return asides;
  const done: Aside[] = [];
  for (const aside of asides) if (await loaded([aside])) done.push(aside);
  return done;
}

/** Puts back what has all of its place by now, so that the next migration changes it too. Gives the rest. */
export async function restorePlaced(tx: Transaction, dialect: Dialect, asides: Aside[]): Promise<Aside[]> {
  if (asides.length === 0) return asides;
  const stored = await dialect.describe(tx);
  const ready = asides.filter((aside) => placed(aside, stored, dialect).length === aside.had.size);
  const done = await load(tx, dialect, ready, stored);
  for (const { holder } of done) await tx.script(`drop table ${holder}`);
  return asides.filter((aside) => !done.includes(aside));
}

/** Puts back all that can be. Gives those with data that has no place in the new tables, which stays where it is. */
export async function restoreDrafts(tx: Transaction, dialect: Dialect, asides: Aside[]): Promise<Aside[]> {
  if (asides.length === 0) return asides;
  const stored = await dialect.describe(tx);
  const done = await load(tx, dialect, asides, stored);
  const stranded: Aside[] = [];
  for (const aside of asides) {
    const { table, column, holder, had } = aside;
    const kept = done.includes(aside) ? placed(aside, stored, dialect) : [];
    const lost = [...had.keys()].filter((name) => !kept.includes(name));
    if (!column && kept.length === 0) await retireInLog(tx, table);
    else for (const name of lost) await retireInLog(tx, table, name);
    if ((await filledColumns(tx, holder, stored)).some((name) => lost.includes(name))) stranded.push(aside);
    else await tx.script(`drop table ${holder}`);
  }
  return stranded;
}
