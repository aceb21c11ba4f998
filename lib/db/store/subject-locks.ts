import { quote } from "../engines/sql-text.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import { isWritten, type RowKey, type Subject, tagOf } from "./subjects.ts";

// Postgres's statements that lock a write's subjects ahead of it. Every process locks in the same
// order, so that they do not deadlock: first the tables by name, and then each one's rows by id.

function lockWrittenTables(subjects: Subject[], mode: string): Statement[] {
  const names = new Set(subjects.filter(isWritten).map(({ info }) => quote(info.name)));
  if (names.size === 0) return [];
  return [{ sql: `lock table ${[...names].sort().join(", ")} in ${mode} mode`, params: [] }];
}

/** Keeps all other writers out of the tables that are to be written. */
export const shutOutWriters = (subjects: Subject[]): Statement[] =>
  lockWrittenTables(subjects, "share row exclusive");

/**
 * Takes the lock that writing to these tables needs. With only its rows locked, a transaction could
 * be shut out by another that then waited for those rows.
 */
export const joinWriters = (subjects: Subject[]): Statement[] =>
  lockWrittenTables(subjects, "row exclusive");

/** Keeps a statement quick to plan. */
const mostKeys = 1000;

/** Some keys of one table, which have the same fields. */
export interface KeyList {
  /** The first subject that has one of them. All are of its kind. */
  first: Subject;
  keys: RowKey[];
  /** `from … where …`, for the rows with these keys. */
  from: Statement;
}

function keyListOf(alike: Subject[]): KeyList {
  const [first] = alike as [Subject];
  const allKeys = alike.map(({ key }) => key as RowKey);
  const keys = [...new Map(allKeys.map((key) => [tagOf(first.info, key), key])).values()];
  const { names } = keys[0] as RowKey;
  const marks = `(${names.map(() => "?").join(", ")})`;
  const sql = `from ${quote(first.info.name)}
    where (${names.map(quote).join(", ")}) in (${keys.map(() => marks).join(", ")})`;
  return { first, keys, from: { sql, params: keys.flatMap(({ params }) => params) } };
}

/** Gathers the keys of subjects into lists, in the order of their tables. Kinds are kept apart. */
export function keyLists(subjects: Subject[], kindOf: (subject: Subject) => unknown): KeyList[] {
  const keyed = subjects.filter(({ key }) => key);
  const shapeOf = (subject: Subject): string =>
    `${subject.info.name} ${kindOf(subject)} ${subject.key?.names}`;
  const byShape = [...Map.groupBy(keyed, shapeOf)].sort(([a], [b]) => (a < b ? -1 : 1));
  return byShape.flatMap(([, alike]) => {
    const parts = Map.groupBy(alike, (_, place) => Math.floor(place / mostKeys));
    return [...parts.values()].map(keyListOf);
  });
}

/** Selects some columns, and locks the rows if they are to be written. Send `joinWriters` first. */
export const selectAndLock = ({ first, from }: KeyList, columns: string): Statement =>
  composeSql`select ${columns} ${from} ${isWritten(first) ? "order by id for no key update" : ""}`;

export const lockRows = (written: Subject[]): Statement[] => [
  ...joinWriters(written),
  ...keyLists(written, isWritten).map((list) => selectAndLock(list, "id")),
];
