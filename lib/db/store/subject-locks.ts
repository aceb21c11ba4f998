import type { DocInfo } from "../documents/doc-info.ts";
import { quote } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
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

/** A select of documents by one of their keys. */
export interface SelectByKeys extends Statement {
  info: DocInfo;
  keys: RowKey[];
}

/**
 * Selects for the first so many of these subjects, which lock the rows that are to be written.
 * Send `joinWriters` first.
 */
export function selectsFor(subjects: Subject[], wholeRows: boolean): SelectByKeys[] {
  const keyed = subjects.filter(({ key }) => key).slice(0, mostKeys);
  const shapeOf = (subject: Subject): string =>
    `${subject.info.name} ${isWritten(subject)} ${subject.key?.names}`;
  const byShape = [...Map.groupBy(keyed, shapeOf)].sort(([a], [b]) => (a < b ? -1 : 1));

  return byShape.map(([, alike]) => {
    const [first] = alike as [Subject];
    const { info } = first;
    const allKeys = alike.map(({ key }) => key as RowKey);
    const keys = [...new Map(allKeys.map((key) => [tagOf(info, key), key])).values()];
    const { names } = keys[0] as RowKey;
    const marks = `(${names.map(() => "?").join(", ")})`;
    const sql = `select ${wholeRows ? info.columns : "id"} from ${quote(info.name)}
      where (${names.map(quote).join(", ")}) in (${keys.map(() => marks).join(", ")})
      ${isWritten(first) ? "order by id for no key update" : ""}`;
    return { sql, params: keys.flatMap(({ params }) => params), info, keys };
  });
}
