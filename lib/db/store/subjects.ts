import { randomUUID } from "node:crypto";
import { type DocInfo, findDoc, infoOf, keyNamesOf } from "../documents/doc-info.ts";
import type { Params } from "../engines/engine.ts";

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

/** A row whose id is not known yet. It has a stand-in, which no other write names. */
export const newRowOf = (info: DocInfo): Subject => ({
  info,
  role: "replaces",
  key: { names: ["id"], params: [randomUUID()] },
});

export const isWritten = ({ role }: Subject): boolean => role === "changes" || role === "replaces";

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

/**
 * The unique keys of a row with these values, in a role, and the documents that it refers to.
 * `keyOf` gives the stored form of some of the values, where they are not in that form already.
 */
export function subjectsOfRow(
  schema: Record<string, unknown>,
  { info, role }: Pick<Subject, "info" | "role">,
  values: Record<string, unknown>,
  keyOf = (names: string[]): RowKey => ({ names, params: names.map((name) => values[name]) }),
): Subject[] {
  const keys = keyNamesOf(info)
    .filter((names) => names.every((name) => values[name] !== undefined))
    .map(keyOf)
    .filter(({ params }) => !params.includes(null));
  const subjects: Subject[] = keys.map((key) => ({ info, role, key }));
  for (const { name, ref } of info.fields) {
    const target = ref && typeof values[name] === "string" && findDoc(schema, ref.table());
    if (!target) continue;
    const key = { names: ["id"], params: [values[name]] };
    subjects.push({ info: infoOf(target), role: "refers", key });
  }
  return subjects;
}
