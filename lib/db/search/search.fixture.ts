import { asc, desc, eq, type SQL } from "drizzle-orm";
import { z } from "zod";
import type { Ctx } from "../../system/system.ts";
import { doc } from "../documents/doc.ts";
import { dbFor } from "../queries/driver.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { matchesOf } from "./matches.ts";

export const postFields = {
  id: z.string(),
  title: z.string(),
  body: z.string().optional(),
  tags: z.array(z.string()).optional(),
};

export const post = doc("post", postFields, { search: ["title", "body", "tags"] });

/** Each match's id and score, the best first. */
export async function scored(ctx: Ctx, text: string, table = post, where?: SQL) {
  const matches = await matchesOf(ctx.store, table, text);
  if (!matches) throw new Error("The search is blank");
  return dbFor({ ...ctx.store })
    .select({ id: table.id, score: matches.score })
    .from(table)
    .innerJoin(matches, eq(matches.id, table.id))
    .where(where)
    .orderBy(desc(matches.score), asc(table.id));
}

/** The ids that a search finds, the best first. */
export const found = async (...search: Parameters<typeof scored>): Promise<string[]> =>
  (await scored(...search)).map(({ id }) => id);

/** Stores a post for each id, with that title. */
export const putTitles = (ctx: Ctx, titles: Record<string, string>): Promise<unknown> =>
  submitTx(
    ctx,
    Object.entries(titles).map(([id, title]) => op.put(post, { id, title })),
  );
