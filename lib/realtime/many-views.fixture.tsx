// An app with many kinds of live view, and random writes to it. Tests compare what its viewers hold
// with a fresh load of their page.
import { doc, erase, get, history, live, lookup, op, ref, submitTx, transact } from "bothy";
import { and, asc, count, desc, eq, exists, inArray, or, sql } from "drizzle-orm";
import { z } from "zod";

const user = doc("user", { email: z.email(), name: z.string().optional() }, { unique: ["email"] });
const team = doc("team", { id: z.string(), name: z.string() });
const member = doc("member", {
  id: z.string(),
  teamId: ref(team, { onDelete: "cascade" }),
  userId: ref(user, { onDelete: "cascade" }),
});
const task = doc("task", {
  id: z.string(),
  teamId: ref(team, { onDelete: "cascade" }),
  ownerId: ref(user, { onDelete: "set null" }).optional(),
  text: z.string(),
  done: z.boolean().default(false),
  tags: z.array(z.string()).default([]),
});
export const schema = { user, team, member, task };

export const emails = ["ann@example.com", "bob@example.com", "cy@example.com"];
export const teamIds = ["red", "blue"];

const me = (ctx) => ctx.user?.id ?? "";
const tasks = (ctx, where) => ctx.db.select().from(task).where(where).orderBy(asc(task.id));
const ofMember = (ctx) => eq(member.userId, me(ctx));

/** Each gives rows for a viewer and a team. */
const kinds = {
  all: (ctx) => tasks(ctx),
  newest: (ctx) => ctx.db.select().from(task).orderBy(desc(task.id)).limit(2),
  byKey: async (ctx, teamId) => [await lookup(ctx, team, teamId), await lookup(ctx, task, "t1")],
  open: (ctx, teamId) => tasks(ctx, and(eq(task.teamId, teamId), eq(task.done, false))),
  own: (ctx) => tasks(ctx, eq(task.ownerId, me(ctx))),
  either: (ctx, teamId) => tasks(ctx, or(eq(task.ownerId, me(ctx)), eq(task.teamId, teamId))),
  name: (ctx) => [ctx.user?.name],
  joined: (ctx, teamId) =>
    ctx.db
      .select({ team: team.name, text: task.text, owner: user.name })
      .from(team)
      .leftJoin(task, eq(task.teamId, team.id))
      .leftJoin(user, eq(user.id, task.ownerId))
      .where(eq(team.id, teamId))
      .orderBy(asc(task.id)),
  async inTwoSteps(ctx) {
    const mine = await ctx.db.select().from(member).where(ofMember(ctx));
    return tasks(
      ctx,
      inArray(
        task.teamId,
        mine.map(({ teamId }) => teamId),
      ),
    );
  },
  subquery(ctx) {
    const mine = and(ofMember(ctx), eq(member.teamId, task.teamId));
    return tasks(ctx, exists(ctx.db.select().from(member).where(mine)));
  },
  counts: (ctx) =>
    ctx.db
      .select({ done: task.done, count: count() })
      .from(task)
      .groupBy(task.done)
      .orderBy(task.done),
  plainSql: (ctx, teamId) =>
    ctx.db.all(sql`select t.text from task t where t."teamId" = ${teamId} order by t.id`),
  versions: async (ctx) => (await history(ctx, task, "t2", { limit: 2 })).map(({ doc }) => doc),
  async sometimesPersonal(ctx, teamId) {
    const rows = await tasks(ctx, eq(task.teamId, teamId));
    return rows.length % 2 === 1 ? [ctx.user?.email, ...rows] : rows;
  },
  async changesItsRows(ctx) {
    const rows = await tasks(ctx);
    for (const row of rows) row.tags.push(ctx.user?.email);
    return rows.reverse();
  },
};

const views = Object.entries(kinds).map(([name, read]) =>
  live(`many.${name}`, async (ctx, { teamId }) => (
    <ul title={name}>
      {(await read(ctx, teamId)).map((row) => (
        <li>{JSON.stringify(row)}</li>
      ))}
    </ul>
  )),
);
export const viewCount = views.length;

export const routes = [
  get("/:teamId", (ctx) => (
    <html lang="en">
      <body>
        {views.map((View) => (
          <View teamId={ctx.params.teamId} />
        ))}
      </body>
    </html>
  )),
];

/** Makes one random commit, or now and then none. */
export async function writeAtRandom(ctx, { below, pick }) {
  const users = await ctx.db.select().from(user).orderBy(asc(user.email));
  const [teamId, userId, id] = [pick(teamIds), pick(users).id, `t${below(6)}`];
  const text = pick(["Mend <the> roof", "Sweep & mop", "Tea ☕😀", `Note ${below(100)}`]);
  const submit = (...ops) => submitTx(ctx, [op.merge(team, teamId, { name: text }), ...ops]);
  const ownerId = pick([userId, userId, undefined]);
  const put = () => submit(op.put(task, { id, teamId, ownerId, text, done: below(3) === 0 }));
  const writes = [
    ...[put, put, put, put],
    () => submit(op.put(member, { id: `m${below(4)}`, teamId, userId })),
    () => submit(op.put(member, { id: `m${below(4)}`, teamId, userId })),
    () => submitTx(ctx, [op.delete(member, `m${below(4)}`), op.delete(task, id)]),
    () => submitTx(ctx, [op.update(user, userId, { name: text })]),
    () => submitTx(ctx, [op.delete(team, teamId)]),
    () => erase(ctx, task, id),
    () => ctx.db.run(sql`update task set done = not done where "teamId" = ${teamId}`),
    () => ctx.db.run(sql`update task set "ownerId" = ${userId} where id <= ${id}`),
    () =>
      transact(ctx, async (tx) => {
        await tx.db.delete(task);
        throw new Error("undone");
      }).catch(() => {}),
  ];
  await pick(writes)();
}
