import { z } from "zod";
import { doc, ref } from "../index.ts";
import { trackReads } from "../queries/driver.ts";
import { FollowedQueries } from "./followed-queries.ts";
import { RenderReads } from "./render-reads.ts";
import { SharedAnswers } from "./shared-answers.ts";

export const team = doc("team", { id: z.string(), name: z.string().nullable(), size: z.int() });
export const note = doc("note", {
  id: z.string(),
  team: ref(team, { onDelete: "cascade" }).nullable(),
  name: z.string().nullable(),
  size: z.int().nullable(),
  done: z.boolean().default(false),
  at: z.date().optional(),
  weight: z.number().optional(),
  big: z.bigint().optional(),
  tags: z.array(z.string()).optional(),
});

/** Follows reads as live views do. */
export async function follower(ctx) {
  const followed = new FollowedQueries();
  const answers = new SharedAnswers();
  await followed.listen(ctx);

  /** `wakes` counts the times that it was told of a change. */
  async function follow(read) {
    const state = { wakes: 0, onChange: () => state.wakes++ };
    const reads = new RenderReads({
      followed,
      follower: state,
      answers,
      freshAfter: 0,
      waitFor() {},
    });
    const answer = await read({ ...ctx, ...trackReads(ctx, reads) });
    const queries = [...reads.end()];
    const filters = queries.flatMap((query) => query.filters);
    const described = filters.map(({ table, fields }) => [table, ...fields.toSorted()].join(" "));
    const stop = () => queries.map((query) => followed.unfollow(state, query));
    return Object.assign(state, { answer, reads, stop, follows: [...new Set(described)].sort() });
  }
  return { follow, caughtUp: () => followed.catchUp(ctx) };
}
