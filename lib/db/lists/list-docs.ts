import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import { dbFor } from "../queries/driver.ts";
import { matchesOf } from "../search/matches.ts";
import { readerOf, type Store, storeOf } from "../store/store.ts";
import { addRelated } from "./add-related.ts";
import type {
  Checked,
  DocList,
  DocWith,
  HasTotal,
  ListOptions,
  PageOptions,
} from "./list-types.ts";
import { checkOptionNames, conditionOf, inputError, isBlank, wholeNumber } from "./options.ts";
import { cursorOf, startOf } from "./page-start.ts";
import { readPage } from "./read-page.ts";
import { countRows, type ListSource } from "./read-rows.ts";
import { planRelated } from "./relations.ts";
import {
  type ListedTable,
  type SortKey,
  scoreKey,
  sortKeysOf,
  termOf,
  withTieBreak,
} from "./sort-keys.ts";

const defaultLimit = 100;
const mostLimit = 1000;

const optionNames = [
  ...["where", "orderBy", "search", "with", "count"],
  ...["limit", "offset", "cursor", "total"],
];

function rangeOf(label: string, options: PageOptions): { limit: number; offset: number } {
  const limit = wholeNumber(label, "limit", options.limit, [1, mostLimit]) ?? defaultLimit;
  const offset = wholeNumber(label, "offset", options.offset, [0, Number.MAX_SAFE_INTEGER]) ?? 0;
  if (offset === 0 || isBlank(options.cursor)) return { limit, offset };
  throw inputError("E_LIST_INPUT", label, "Give a cursor or an offset, and not both.");
}

/** Which rows a list has, and their order. */
async function sortedSource(
  store: Store,
  table: ListedTable,
  label: string,
  options: PageOptions,
): Promise<{ source: ListSource; keys: SortKey[] }> {
  const where = conditionOf(label, options.where);
  const keys = sortKeysOf(label, table, options.orderBy);
  const words = options.search ?? "";
  if (typeof words !== "string") {
    throw inputError("E_LIST_INPUT", label, "The search must be one text.");
  }

  if (store.reads && !isBlank(words)) {
    // This reads no row. It has a live view follow the list's rows from before the search begins.
    await dbFor(store).select({ id: table.id }).from(table).where(where).limit(0);
  }
  const matches = await matchesOf(store, table, words);
  if (matches && store.access) {
    // Only the library's SQL may name the search index, so the app's part is vetted by itself.
    const ownPart = dbFor(store)
      .select()
      .from(table)
      .where(where)
      .orderBy(...keys.map(termOf));
    await store.access.vetRead(ownPart.toSQL(), { connection: readerOf(store) });
  }
  if (matches && keys.length === 0) keys.push(scoreKey(matches, words));
  const reader = matches ? { ...store, isLibrarySql: true } : store;
  const isPostgres = store.database.engine.dialect.name === "postgres";
  const source = { db: dbFor(reader), isPostgres, table, where, matches };
  return { source, keys: withTieBreak(table, keys) };
}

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
export async function listDocs<T extends AnyDoc, const Options = unknown>(
  ctx: Ctx,
  doc: T,
  given?: Options & Checked<T, Options, ListOptions>,
): Promise<DocList<DocWith<T, Options>, HasTotal<Options>>> {
  const options = (given === undefined ? {} : given) as ListOptions;
  const store = storeOf(ctx);
  const table = doc as AnyDoc as ListedTable;
  const { name } = infoOf(table);
  const label = `listDocs(${name})`;
  checkOptionNames(label, options, optionNames);
  const plan = planRelated({ schema: store.database.sys.schema, table, label }, options);
  const { limit, offset } = rangeOf(label, options);
  const { source, keys } = await sortedSource(store, table, label, options);

  const order = keys.map((key) => [key.name, key.isDescending, key.nulls]);
  const use = { system: ctx, label, ordering: JSON.stringify([name, order]) };
  const start = isBlank(options.cursor)
    ? { isBackward: false }
    : await startOf(use, options.cursor, source, keys);

  const [{ rows, next, previous }, total] = await Promise.all([
    readPage(source, { ...start, keys, limit, offset }),
    options.total ? countRows(source) : undefined,
  ]);
  await addRelated(dbFor(store), rows, plan);
  return {
    rows,
    next: next && cursorOf(use, next),
    previous: previous && cursorOf(use, previous),
    ...(options.total && { total }),
  } as never;
}
