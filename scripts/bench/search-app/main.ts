// An app of its own, so that the other rows measure one that has no search.

import { deepStrictEqual } from "node:assert";
import {
  asUser,
  feature,
  listDocs,
  op,
  post,
  rule,
  startSystem,
  submitTx,
  unrestricted,
  useConfig,
  useDb,
  useServer,
} from "bothy";
import { eq, inArray, sql } from "drizzle-orm";
import { z } from "zod";
import { pace, repeat } from "../app/repeat.ts";
import * as schema from "./schema.ts";

const { member, note } = schema;

const matchCount = 20;
const reader = { id: "reader", email: "reader@example.com", joinedAt: new Date() };

// A tenth of the notes are in the reader's team, and among them are all that hold the word.
const search = feature({
  rules: [
    rule(note, {
      read: (ctx) =>
        inArray(
          note.team,
          ctx.db.select({ team: member.team }).from(member).where(eq(member.userId, ctx.user.id)),
        ),
    }),
  ],
  apiRoutes: [
    post("/join", (ctx) => submitTx(ctx, [op.put(member, { userId: reader.id, team: 0 })])),

    post(
      "/fill",
      { body: z.object({ from: z.int(), to: z.int(), rows: z.int() }) },
      async (ctx) => {
        const { from, to, rows } = ctx.body;
        await unrestricted(ctx).db.run(sql`
        with recursive numbers(n) as (
          select ${from} union all select n + 1 from numbers where n + 1 < ${to}
        )
        insert into ${note} (id, team, title, body)
        select 'n' || (1000000 + n), n % 10, 'Walk ' || (n % 50021), 'Over the hill to hut ' ||
          (n % 7919) || case when n % ${rows / matchCount} = 0 then ', saw a ptarmigan' else '' end
        from numbers`);
        // This waits until they are indexed.
        await listDocs(unrestricted(ctx), note, { search: "ptarmigan" });
      },
    ),

    post("/search", { body: pace.extend({ isRuled: z.boolean() }) }, (ctx) => {
      const searcher = ctx.body.isRuled ? asUser(ctx, reader) : unrestricted(ctx);
      return repeat(ctx.body, async () => {
        const { rows } = await listDocs(searcher, note, { search: "Ptarmigan" });
        const holdsWord = rows.map(({ body }) => body.endsWith("ptarmigan"));
        deepStrictEqual(holdsWord, Array(matchCount).fill(true));
      });
    }),
  ],
});

export const features = [search];

await startSystem({ schema, features }, [useConfig, useDb, useServer]);
