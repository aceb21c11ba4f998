import type { DocInfo } from "../documents/doc-info.ts";
import type { Params } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";

// A write's *subjects* are the documents that it names, as far as can be told before it runs. They
// decide what is read or locked ahead, and which writes keep their order. They may be incomplete,
// so serializability never rests on them.

/** The values, as stored, of some fields that pick out documents. */
export interface RowKey {
  names: string[];
  params: Params;
}

/**
 * - refers: the write needs the document to exist.
 * - reads: it depends on the document's fields.
 * - changes: it updates them.
 * - replaces: it may also create or delete the document.
 */
export type SubjectRole = "refers" | "reads" | "changes" | "replaces";

export interface Subject {
  info: DocInfo;
  role: SubjectRole;
  /** Undefined for a write that may touch any of the table's rows. */
  key: RowKey | undefined;
  /** Whether an operation will look the document up by this key. */
  isLookedUp?: boolean;
}

export const isWritten = ({ role }: Subject): boolean => role === "changes" || role === "replaces";

/** The names of the fields in the id and in each unique key. */
export const uniqueKeysOf = (info: DocInfo): string[][] => [["id"], ...info.unique];

/** Equal for equal keys, whether their values are on their way to the database or from it. */
export function tagOf(info: DocInfo, { names, params }: RowKey): string {
  const texts = params.map((value) => String(typeof value === "boolean" ? Number(value) : value));
  return `${info.name} ${names} ${JSON.stringify(texts)}`;
}

/** Keeps a statement quick to plan. */
const mostKeys = 1000;

/** A select of documents by one of their keys. */
export interface SelectByKeys extends Statement {
  info: DocInfo;
  keys: RowKey[];
}

/**
 * Selects for the first so many of these subjects, which lock the rows that are to be written. All
 * processes lock in the same order, by table and then by id. Only Postgres can run them.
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

/** For each role, those that it must not overtake on the same document. */
const mustFollow: Record<SubjectRole, SubjectRole[]> = {
  refers: ["replaces"],
  reads: ["changes", "replaces"],
  changes: ["reads", "changes", "replaces"],
  replaces: ["refers", "reads", "changes", "replaces"],
};

/** The subjects of some writes, to tell whether a later write must come after them. */
export class SubjectSet {
  readonly #tags = new Set<string>();

  add(subjects: Subject[]): void {
    for (const { info, role, key } of subjects) {
      this.#tags.add(`${role} ${key ? tagOf(info, key) : `all ${info.name}`}`);
      this.#tags.add(`${role} some ${info.name}`);
    }
  }

  precedes(subjects: Subject[]): boolean {
    return subjects.some(({ info, role, key }) => {
      const tags = key ? [tagOf(info, key), `all ${info.name}`] : [`some ${info.name}`];
      return mustFollow[role].some((other) =>
        tags.some((tag) => this.#tags.has(`${other} ${tag}`)),
      );
    });
  }
}
