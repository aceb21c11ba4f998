import { asc, desc, eq, sql } from "drizzle-orm";
import { z } from "zod";
import { infoOf } from "../documents/doc-info.ts";
import { doc, op, submitTx } from "../index.ts";
import { dbFor } from "../queries/driver.ts";
import { catchUp } from "./indexer.ts";
import { matchesOf } from "./matches.ts";
import { indexOf } from "./search-index.ts";

export const postFields = {
  id: z.string(),
  title: z.string(),
  body: z.string().optional(),
  tags: z.array(z.string()).optional(),
};

export const post = doc("post", postFields, { search: ["title", "body", "tags"] });

/** The same document, as a release without search has it. */
export const unsearched = doc("post", postFields);

export const selectScored = (ctx, matches, table = post, where = undefined) =>
  dbFor(ctx.store)
    .select({ id: table.id, score: matches.score })
    .from(table)
    .innerJoin(matches, eq(matches.id, table.id))
    .where(where)
    .orderBy(desc(matches.score), asc(table.id));

/** Each match's id and score, the best first. */
export const scored = async (ctx, text, table = post, where = undefined) =>
  selectScored(ctx, await matchesOf(ctx.store, table, text), table, where);

/** The ids that a search finds, the best first. */
export const found = async (...search) => (await scored(...search)).map(({ id }) => id);

/** Stores a post for each id, with that title. */
export const putTitles = (ctx, titles) =>
  submitTx(
    ctx,
    Object.entries(titles).map(([id, title]) => op.put(post, { id, title })),
  );

export const indexNames = async ({ db }) =>
  (await db.values(sql`select name from _bothy_search order by name`)).flat();

/** The ids that the database's first index holds, without bringing it up to date. */
export async function entriesOf(ctx) {
  const [name] = await indexNames(ctx);
  return (await ctx.db.values(sql.raw(`select doc from ${name} order by doc`))).flat();
}

/** Brings the posts' index up to date, which a search may not wait for. Returns its ids. */
export async function indexPosts(ctx) {
  const { database } = ctx.store;
  await catchUp(database, indexOf(infoOf(post), database.engine.dialect));
  return entriesOf(ctx);
}
