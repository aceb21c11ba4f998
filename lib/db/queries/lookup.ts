import { checkValue } from "../../schema/check-value.ts";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { isObject } from "../../schema/objects.ts";
import type { Ctx } from "../../system/system.ts";
import {
  type AnyDoc,
  type DocInfo,
  decodeRow,
  infoOf,
  keyNamesOf,
  type Row,
} from "../documents/doc-info.ts";
import type { Doc, Key } from "../documents/doc-types.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import type { Connection, Kind } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { readDocs, storeOf } from "../store/store.ts";

/** A document's id or one of its unique keys, with the select that finds a document by it. */
interface UniqueKey {
  fields: Field[];
  sql: string;
}

const keysByDoc = new WeakMap<DocInfo, UniqueKey[]>();

function describeKey(info: DocInfo, names: string[]): UniqueKey {
  const condition = names.map((name) => `${quote(name)} = ?`).join(" and ");
  return {
    fields: names.map((name) => info.fieldsByName.get(name) as Field),
    sql: `select ${info.columns} from ${quote(info.name)} where ${condition}`,
  };
}

function uniqueKeysOf(info: DocInfo): UniqueKey[] {
  let keys = keysByDoc.get(info);
  if (!keys) {
    keys = keyNamesOf(info).map((names) => describeKey(info, names));
    keysByDoc.set(info, keys);
  }
  return keys;
}

const never = (): boolean => false;

/**
 * Whether a value that fails its field's schema is still worth looking for. A document may have
 * been stored before a rule was tightened, so it is enough that the type is right.
 */
const hasRightType: Record<Kind, (value: unknown) => boolean> = {
  text: (value) => typeof value === "string",
  int: Number.isSafeInteger,
  float: (value) => typeof value === "number",
  bigint: (value) => typeof value === "bigint",
  boolean: never,
  date: never,
  set: never,
  json: never,
};

/**
 * A key's value as it would have been stored, after rules such as `.toLowerCase()`. A value that no
 * document can have becomes NULL, which equals nothing.
 */
function keyParam(field: Field, value: unknown): unknown {
  // An id is looked for as it is.
  const parsed = field.name === "id" ? undefined : checkValue(field.schema, value);
  if (value === undefined) return null;
  if (!parsed?.ok && !hasRightType[field.kind](value)) return null;

  const param = field.encode(parsed?.ok ? parsed.value : value);
  return typeof param === "string" && !isStorableText(param) ? null : param;
}

/** The select for the document with an id or a unique key. */
export function selectByKey(info: DocInfo, key: unknown): Statement {
  const values = isObject(key) ? key : { id: key };
  const names = Object.keys(values);
  const uniqueKey = uniqueKeysOf(info).find(
    ({ fields }) =>
      fields.length === names.length && fields.every(({ name }) => names.includes(name)),
  );
  if (!uniqueKey) {
    const asKey = (fields: string[]): string => `{ ${fields.join(", ")} }`;
    const known = keyNamesOf(info).map(asKey).join(" or ");
    throw new BothyError(
      "E_DOC_KEY",
      `${asKey(names)} is not a unique key of ${info.name}. Use ${known}, or query ctx.db.`,
    );
  }
  const params = uniqueKey.fields.map((field) => keyParam(field, values[field.name]));
  return { sql: uniqueKey.sql, params };
}

function readRows(
  connection: Connection,
  info: DocInfo,
  { sql, params }: Statement,
): MaybePromise<unknown[][]> {
  const { gathered } = connection;
  // `asOf` sends other SQL in its place.
  if (gathered && sql === uniqueKeysOf(info)[0]?.sql && typeof params[0] === "string") {
    return gathered.valuesById(sql, params[0], info.wide);
  }
  return (gathered ?? connection).values(sql, params, info.wide);
}

/** Runs a select from {@link selectByKey}, and returns the document that it finds. */
export const readOne = (
  connection: Connection,
  info: DocInfo,
  statement: Statement,
): MaybePromise<Row | undefined> =>
  andThen(readRows(connection, info, statement), ([row]) => row && decodeRow(info, row));

/**
 * The document with an id or a unique key, or undefined where there is none.
 *
 * @example await lookup(ctx, user, { email: "a@example.com" });
 */
export async function lookup<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  key: Key<T>,
): Promise<Doc<T> | undefined> {
  const info = infoOf(table);
  const row = readDocs(storeOf(ctx), selectByKey(info, key), (connection, statement) =>
    readOne(connection, info, statement),
  );
  return row as MaybePromise<Doc<T> | undefined>;
}
