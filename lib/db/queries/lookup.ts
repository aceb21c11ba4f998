import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { isObject } from "../../schema/objects.ts";
import type { Ctx } from "../../system/system.ts";
import {
  type AnyDoc,
  type Doc,
  type DocInfo,
  decodeRow,
  infoOf,
  type Key,
  type Row,
} from "../documents/doc.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { readDocs, storeOf } from "../store/store.ts";

interface UniqueKey {
  fields: Field[];
  sql: string;
}

const keysByDoc = new WeakMap<DocInfo, UniqueKey[]>();

function uniqueKeys(info: DocInfo): UniqueKey[] {
  let keys = keysByDoc.get(info);
  if (!keys) {
    keys = [["id"], ...info.unique].map((names) => ({
      fields: names.map((name) => info.fieldsByName.get(name) as Field),
      sql: `select ${info.columns} from ${quote(info.name)} where ${names.map((name) => `${quote(name)} = ?`).join(" and ")}`,
    }));
    keysByDoc.set(info, keys);
  }
  return keys;
}

const typeOfKind: Record<string, string> = { text: "string", float: "number", bigint: "bigint" };

/** A key's value as it would have been stored, after rules such as `.toLowerCase()`. Null finds nothing. */
function keyParam(field: Field, given: unknown): unknown {
  const parsed = field.name === "id" ? undefined : field.schema.safeParse(given);
  // A document may have been stored before a rule was tightened, so a value of the right type is still looked for.
  if (given === undefined || (!parsed?.success && typeof given !== typeOfKind[field.kind])) {
    return field.kind === "int" && Number.isSafeInteger(given) ? given : null;
  }
  const param = field.encode(parsed?.success ? parsed.data : given);
  return typeof param === "string" && !isStorableText(param) ? null : param;
}

/** The query for the document with an id or a unique key. */
export function byKey(info: DocInfo, key: unknown): Statement {
  const values = isObject(key) ? key : { id: key };
  const names = Object.keys(values);
  const unique = uniqueKeys(info).find(
    ({ fields }) =>
      fields.length === names.length && fields.every(({ name }) => names.includes(name)),
  );
  if (!unique) {
    const known = [["id"], ...info.unique].map((fields) => `{ ${fields.join(", ")} }`).join(" or ");
    const message = `{ ${names.join(", ")} } is not a unique key of ${info.name}. Use ${known}, or query ctx.db.`;
    throw new BothyError("E_DOC_KEY", message);
  }
  return {
    sql: unique.sql,
    params: unique.fields.map((field) => keyParam(field, values[field.name])),
  };
}

export const readOne = (
  connection: Connection,
  info: DocInfo,
  { sql, params }: Statement,
): MaybePromise<Row | undefined> =>
  andThen(connection.values(sql, params, info.wide), ([row]) => row && decodeRow(info, row));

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
  const row = readDocs(storeOf(ctx), byKey(info, key), (connection, statement) =>
    readOne(connection, info, statement),
  );
  return row as MaybePromise<Doc<T> | undefined>;
}
