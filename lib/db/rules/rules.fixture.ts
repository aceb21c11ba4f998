import { and, eq, inArray } from "drizzle-orm";
import { z } from "zod";
import type { Ctx, User } from "../../system/system.ts";
import { project } from "../db.fixture.ts";
import { doc } from "../documents/doc.ts";
import { ref } from "../documents/ref.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { asUser } from "./restrict.ts";
import { type Rule, rule } from "./rule.ts";

const id = z.string();

export const user = doc("user", { id, email: z.email() });
export const team = doc("team", { id });
export const member = doc(
  "member",
  { teamId: ref(team, { onDelete: "cascade" }), userId: ref(user) },
  { unique: [["teamId", "userId"]] },
);
export const note = doc(
  "note",
  {
    id,
    teamId: ref(team, { onDelete: "cascade" }),
    userId: ref(user),
    slug: z.string().optional(),
    text: z.string().default(""),
    stars: z.int().default(0),
    published: z.boolean().default(false),
  },
  { unique: ["slug"] },
);
/** It has no rule. */
export const memo = doc("memo", { id, note: z.string().optional() });

export const myTeams = (ctx: Ctx & { user: User }) =>
  ctx.db.select({ id: member.teamId }).from(member).where(eq(member.userId, ctx.user.id));

export const noteRule = rule(note, {
  public: eq(note.published, true),
  read: (ctx) => inArray(note.teamId, myTeams(ctx)),
  write: (ctx) => and(eq(note.userId, ctx.user.id), inArray(note.teamId, myTeams(ctx))),
});

export const memberRule = rule(member, {
  read: (ctx) => inArray(member.teamId, myTeams(ctx)),
  write: (ctx) => inArray(member.teamId, myTeams(ctx)),
});

const userNamed = (name: string): User => ({ id: name, email: `${name}@example.com` });

/**
 * Ann and Bob are in the team red, and Cat is in blue. Each has a note that has their name as its
 * id, and Cat also has the published note "open".
 */
export async function startTeams(rules: Rule[] = [noteRule, memberRule], env = {}) {
  const { start } = await project();
  const sys = await start({ user, team, member, note, memo }, env, [{ name: "notes", rules }]);
  const places = Object.entries({ ann: "red", bob: "red", cat: "blue" });
  const { txId } = await submitTx(sys, [
    op.put(team, { id: "red" }),
    op.put(team, { id: "blue" }),
    ...places.flatMap(([userId, teamId]) => [
      op.put(user, userNamed(userId)),
      op.put(member, { teamId, userId }),
      op.put(note, { id: userId, teamId, userId, slug: userId, text: `by ${userId}` }),
    ]),
    op.put(note, { id: "open", teamId: "blue", userId: "cat", published: true }),
  ]);
  const as = (name: string) => asUser(sys, userNamed(name));
  const stranger = asUser(sys, undefined);
  return { sys, txId, ann: as("ann"), bob: as("bob"), cat: as("cat"), stranger };
}

export const idsOf = (rows: unknown[]): string[] =>
  rows.map((row) => (row as { id: string }).id).sort();

/** Everything that is stored, to show that a refusal wrote nothing. */
export const everything = (sys: Ctx): Promise<unknown> =>
  Promise.all([
    ...[team, member, note, memo].map((table) => sys.db.select().from(table).orderBy(table.id)),
    sys.db.all("select count(*) from _bothy_log"),
  ]);
