import { doc, lookup, op, ref, rule, submitTx, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { and, eq, inArray } from "drizzle-orm";
import { expect, onTestFinished } from "vitest";
import { z } from "zod";

export const user = doc(
  "user",
  { email: z.email(), isAdmin: z.boolean().optional() },
  { unique: ["email"] },
);
export const member = doc("member", { id: z.string(), teamId: z.string(), userId: ref(user) });
export const note = doc(
  "note",
  {
    id: z.string(),
    teamId: z.string(),
    userId: ref(user),
    text: z.string().default(""),
    published: z.boolean().default(false),
  },
  { search: ["text"] },
);
export const schema = { user, member, note };

export const inMyTeams = (ctx, column = note.teamId) =>
  inArray(
    column,
    ctx.db.select({ id: member.teamId }).from(member).where(eq(member.userId, ctx.user.id)),
  );

export const teamRule = rule(note, {
  public: eq(note.published, true),
  read: (ctx) => ctx.user.isAdmin || inMyTeams(ctx),
  write: (ctx) => and(eq(note.userId, ctx.user.id), inMyTeams(ctx)),
});

/** The ids of the notes that a ctx can read. */
export const noteIds = async (ctx, where?) =>
  (await ctx.db.select().from(note).where(where).orderBy(note.id)).map(({ id }) => id).join();

export const soon = (read) => expect.poll(read, { interval: 5, timeout: 5000 });

/** On a real port. Ann is in the team red and Bob in blue, and each has a note of that name. */
export async function serveRuled(feature, options = {}) {
  const app = await testSystem(
    {
      schema,
      features: [{ name: "notes", rules: [teamRule], ...feature }],
      ...options,
      env: { PORT: "0", ...options.env },
    },
    [useServer],
  );
  onTestFinished(() => app.close());
  const write = (...ops) => submitTx(app, ops);

  async function person(name: string, teamId: string) {
    const email = `${name}@example.com`;
    const browser = await app.signIn(email);
    const stored = await lookup(app, user, { email });
    const userId = stored.id;
    await write(
      op.put(member, { id: name, teamId, userId }),
      op.put(note, { id: name, teamId, userId, text: "hello" }),
    );
    return { ...browser, id: userId, user: stored };
  }
  return { app, write, ann: await person("ann", "red"), bob: await person("bob", "blue") };
}
