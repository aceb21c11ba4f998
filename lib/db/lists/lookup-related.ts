import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf, type Row } from "../documents/doc-info.ts";
import type { Doc, Key } from "../documents/doc-types.ts";
import { dbFor } from "../queries/driver.ts";
import { lookup as lookupAlone } from "../queries/lookup.ts";
import { storeOf } from "../store/store.ts";
import { addRelated } from "./add-related.ts";
import type { Checked, DocWith, RelatedOptions } from "./list-types.ts";
import { checkOptionNames } from "./options.ts";
import { planRelated } from "./relations.ts";
import type { ListedTable } from "./sort-keys.ts";

async function lookupRelated(
  ctx: Ctx,
  table: ListedTable,
  key: Key<AnyDoc>,
  options: object,
): Promise<Row | undefined> {
  const store = storeOf(ctx);
  const label = `lookup(${infoOf(table).name})`;
  checkOptionNames(label, options, ["with", "count"]);
  const plan = planRelated({ schema: store.database.sys.schema, table, label }, options);
  const row = (await lookupAlone<AnyDoc>(ctx, table, key)) as Row | undefined;
  if (row) await addRelated(dbFor(store), [row], plan);
  return row;
}

/**
 * The document with an id or a unique key, or undefined where there is none. It can have related
 * documents and counts, as in `listDocs`.
 *
 * @example await lookup(ctx, user, { email: "a@example.com" });
 * @example await lookup(ctx, post, id, { with: { author: post.userId } });
 */
export function lookup<T extends AnyDoc, const Options = unknown>(
  ctx: Ctx,
  table: T,
  key: Key<T>,
  options?: Options & Checked<T, Options, RelatedOptions>,
): Promise<DocWith<T, Options> | undefined>;
// This signature lets a function of three parameters be a `typeof lookup`. The compiler types such
// a function's parameters only if both signatures have the same type parameters.
export function lookup<T extends AnyDoc, const _Options = unknown>(
  ctx: Ctx,
  table: T,
  key: Key<T>,
): Promise<Doc<T> | undefined>;
export function lookup(
  ctx: Ctx,
  table: AnyDoc,
  key: Key<AnyDoc>,
  options?: object,
): Promise<unknown> {
  // `ids.map(lookup.bind(null, ctx, user))` passes an index here.
  if (typeof options !== "object") return lookupAlone(ctx, table, key);
  return lookupRelated(ctx, table as ListedTable, key, options);
}
