import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import { dbFor } from "../queries/driver.ts";
import { storeOf } from "../store/store.ts";
import { addRelated } from "./add-related.ts";
import type { Counts, DocList, DocWith, ListOptions, Relations } from "./list-types.ts";
import {
  checkOptionNames,
  conditionOf,
  inputError,
  isBlank,
  listError,
  wholeNumber,
} from "./options.ts";
import { cursorOf, startOf } from "./page-start.ts";
import { readPage } from "./read-page.ts";
import { countRows } from "./read-rows.ts";
import { planRelated } from "./relations.ts";
import { type ListedTable, sortKeysOf, withTieBreak } from "./sort-keys.ts";

const defaultLimit = 100;
const mostLimit = 1000;

const optionNames = [
  ...["where", "orderBy", "search", "with", "count"],
  ...["limit", "offset", "cursor", "total"],
];

/**
 * One page of documents, with their related documents and counts. The number of queries depends on
 * the options, and not on the rows. A bad `cursor`, `limit` or `offset` fails with status 400.
 *
 * @example
 * const { rows, next, previous } = await listDocs(ctx, post, {
 *   where: eq(post.published, true),
 *   orderBy: [desc(post.publishedAt)],
 *   with: { author: post.userId, comments: comment.postId },
 *   count: { likes: like.postId },
 *   limit: 20,
 *   cursor: ctx.query.cursor,
 * });
 */
export async function listDocs<
  T extends AnyDoc,
  const With extends Relations = Record<never, never>,
  const Count extends Counts = Record<never, never>,
  Total extends boolean = false,
>(
  ctx: Ctx,
  doc: T,
  options: ListOptions<T, With, Count, Total> = {},
): Promise<DocList<DocWith<T, With, Count>, Total>> {
  const store = storeOf(ctx);
  const { engine, sys } = store.database;
  const table = doc as AnyDoc as ListedTable;
  const label = `listDocs(${infoOf(table).name})`;
  checkOptionNames(label, options, optionNames);
  if (!isBlank(options.search)) throw listError(label, "this document has no search fields.");

  const plan = planRelated({ schema: sys.schema, table, label }, options);
  const where = conditionOf(label, options.where);
  const keys = withTieBreak(table, sortKeysOf(label, table, options.orderBy));
  const limit = wholeNumber(label, "limit", options.limit, [1, mostLimit]) ?? defaultLimit;
  const offset = wholeNumber(label, "offset", options.offset, [0, Number.MAX_SAFE_INTEGER]) ?? 0;

  const order = keys.map(({ name, isDescending, nulls }) => [name, isDescending, nulls]);
  const use = { system: ctx, label, ordering: JSON.stringify([infoOf(table).name, order]) };
  const hasCursor = !isBlank(options.cursor);
  if (hasCursor && offset > 0) {
    throw inputError("E_LIST_INPUT", label, "Give a cursor or an offset, and not both.");
  }

  const db = dbFor(store);
  const source = { db, isPostgres: engine.dialect.name === "postgres", table, where };
  const start = hasCursor
    ? await startOf(use, options.cursor, source, keys)
    : { isBackward: false };
  const [{ rows, next, previous }, total] = await Promise.all([
    readPage(source, { ...start, keys, limit, offset }),
    options.total ? countRows(source) : undefined,
  ]);
  await addRelated(db, rows, plan);
  return {
    rows,
    next: next && cursorOf(use, next),
    previous: previous && cursorOf(use, previous),
    ...(options.total && { total }),
  } as never;
}
