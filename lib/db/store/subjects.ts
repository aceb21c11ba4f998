import { randomUUID } from "node:crypto";
import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import type { Params } from "../engines/engine.ts";
import { hasCode } from "../engines/errors.ts";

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
 * - replaces: it may also create or delete the document, or change one of its unique keys.
 * - clashes: it found a unique key taken, which a write that replaces a document may set free.
 * - dangles: it would have broken a reference, which any write to this table may mend.
 */
export type SubjectRole = "refers" | "reads" | "changes" | "replaces" | "clashes" | "dangles";

export interface Subject {
  info: DocInfo;
  role: SubjectRole;
  /** Undefined for a write that may touch any of the table's rows. */
  key: RowKey | undefined;
  /** Whether an operation will look the document up by this key. */
  isLookedUp?: boolean;
}

/** A row whose id is not known yet. It has a stand-in, which no other write names. */
export const newRowOf = (info: DocInfo): Subject => ({
  info,
  role: "replaces",
  key: { names: ["id"], params: [randomUUID()] },
});

export const isWritten = ({ role }: Subject): boolean => role === "changes" || role === "replaces";

/** The names of the fields in the id and in each unique key. */
export const uniqueKeysOf = (info: DocInfo): string[][] => [["id"], ...info.unique];

/** Equal for equal keys, whether their values are on their way to the database or from it. */
export function tagOf(info: DocInfo, { names, params }: RowKey): string {
  const texts = params.map((value) => String(typeof value === "boolean" ? Number(value) : value));
  return `${info.name} ${names} ${JSON.stringify(texts)}`;
}

/** Those of `subjects` that have a key which is also among `others`. */
export function commonSubjects(subjects: Subject[], others: Subject[]): Subject[] {
  const tags = new Set(others.map(({ info, key }) => key && tagOf(info, key)));
  return subjects.filter(({ info, key }) => key && tags.has(tagOf(info, key)));
}

const refersTo = (info: DocInfo, target: DocInfo): boolean =>
  info.fields.some(({ ref }) => ref?.table() === target.name);

/** The tables in which another write could take away the cause of an E_TX_UNIQUE or E_TX_REF. */
export function subjectsOfFailure(
  schema: Record<string, unknown>,
  subjects: Subject[],
  error: unknown,
): Subject[] {
  const written = [...new Set(subjects.filter(isWritten).map(({ info }) => info))];
  if (hasCode(error, "E_TX_UNIQUE")) {
    return written.map((info) => ({ info, role: "clashes", key: undefined }));
  }
  return documentsOf(schema)
    .map(infoOf)
    .filter((info) => written.some((other) => refersTo(info, other) || refersTo(other, info)))
    .map((info) => ({ info, role: "dangles", key: undefined }));
}

/** For each role, those that it must not overtake on the same document. */
const mustFollow: Record<SubjectRole, SubjectRole[]> = {
  refers: ["replaces"],
  reads: ["changes", "replaces"],
  changes: ["reads", "changes", "replaces"],
  replaces: ["refers", "reads", "changes", "replaces"],
  clashes: ["replaces"],
  dangles: ["changes", "replaces"],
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
