import {
  type Ctx,
  feature,
  get,
  group,
  op,
  post,
  rule,
  signedIn,
  submitTx,
  type User,
} from "bothy";
import { eq, inArray } from "drizzle-orm";
import { z } from "zod";
import { member, teamSaying } from "../schema.ts";
import { sayingsPage } from "./sayings.tsx";

// The page of sayings, for one team among many. Only a server that is started with BENCH_RULES has
// the rule, so every other row measures an app with no rules.

const isRuled = Boolean(process.env.BENCH_RULES);
const teamCount = 100;

const inMyTeams = (ctx: Ctx & { user: User }) =>
  inArray(
    teamSaying.teamId,
    ctx.db.select({ id: member.teamId }).from(member).where(eq(member.userId, ctx.user.id)),
  );

export default feature({
  rules: isRuled ? [rule(teamSaying, { read: inMyTeams, write: true })] : [],
  routes: [
    group("/team-sayings", { use: [signedIn] }, [
      get("", async (ctx) => {
        const rows = await ctx.db
          .select({ id: teamSaying.sayingId, text: teamSaying.text })
          .from(teamSaying)
          .where(isRuled ? undefined : inMyTeams(ctx));
        return sayingsPage(rows);
      }),
      post("", { body: z.array(z.object({ id: z.string(), text: z.string() })) }, async (ctx) => {
        const teamIds = Array.from({ length: teamCount }, (_, number) => `team ${number}`);
        await submitTx(ctx, [
          op.put(member, { teamId: "team 0", userId: ctx.user.id }),
          ...teamIds.flatMap((teamId) =>
            ctx.body.map(({ id, text }) => op.put(teamSaying, { teamId, sayingId: id, text })),
          ),
        ]);
      }),
    ]),
  ],
});
