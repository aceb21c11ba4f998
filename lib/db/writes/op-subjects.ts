import { isObject } from "../../schema/objects.ts";
import { type DocInfo, findDoc, infoOf, keyNamesOf } from "../documents/doc-info.ts";
import { selectByKey } from "../queries/lookup.ts";
import type { Database } from "../store/store.ts";
import {
  newRowOf,
  type RowKey,
  type Subject,
  type SubjectRole,
  subjectsOfRow,
} from "../store/subjects.ts";
import type { DocOp, Op } from "./op.ts";

// The documents that operations name. See ../store/subjects.ts.

const roles: Record<DocOp["kind"], SubjectRole> = {
  put: "replaces",
  merge: "replaces",
  update: "changes",
  delete: "replaces",
  match: "reads",
};

/** An operation's key, as it is stored. Throws if that is no unique key of the document. */
export function storedKey(info: DocInfo, key: unknown): RowKey {
  const { params } = selectByKey(info, key);
  const given = isObject(key) ? Object.keys(key) : ["id"];
  const isGiven = (names: string[]): boolean =>
    names.length === given.length && names.every((name) => given.includes(name));
  return { names: keyNamesOf(info).find(isGiven) as string[], params };
}

function subjectsOfOp({ sys }: Database, { kind, table, key, fields }: DocOp): Subject[] {
  const info = infoOf(table);
  if (!findDoc(sys.schema, info.name)) return [];
  const role = roles[kind];
  const lookedUp =
    kind === "put" ? [] : [{ info, role, key: storedKey(info, key), isLookedUp: true }];
  if (kind === "match" || !isObject(fields)) return lookedUp;

  // Only a put or a merge can give a document its id.
  const values = { ...(kind === "merge" && isObject(key) && key), ...fields };
  if (kind === "update") values.id = undefined;
  const keyOf = (names: string[]): RowKey =>
    storedKey(info, Object.fromEntries(names.map((name) => [name, values[name]])));
  const made = kind === "put" && values.id === undefined ? [newRowOf(info)] : [];
  return [
    ...lookedUp,
    ...made,
    ...subjectsOfRow(sys.schema, { info, role: "replaces" }, values, keyOf),
  ];
}

export const subjectsOfOps = (database: Database, ops: Op[]): Subject[] =>
  ops.flatMap((op) => {
    try {
      return Object.hasOwn(roles, op.kind) ? subjectsOfOp(database, op as DocOp) : [];
    } catch {
      // What is wrong with an operation is reported when it is applied.
      return [];
    }
  });
