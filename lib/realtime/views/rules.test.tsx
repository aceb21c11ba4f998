import {
  asOf,
  asUser,
  get,
  group,
  history,
  httpError,
  listChanges,
  listDocs,
  live,
  lookup,
  middleware,
  op,
  post,
  rule,
  transact,
  unrestricted,
  updateSession,
} from "bothy";
import { eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { openPage } from "../realtime.fixture.ts";
import { member, note, noteIds, serveRuled, soon, user } from "../ruled-app.fixture.ts";
import { openViewsOf } from "./view-registry.ts";

const textsOf = (page) => page.views.map((html) => html.replace(/<[^>]*>/g, ""));

/** A route with a view for each way of reading. */
function pageOf(name: string, ...reads) {
  const views = reads.map((read, index) =>
    live(`${name} ${index}`, async (ctx) => <p>{await read(ctx)}</p>),
  );
  return get("/", () => views.map((View) => <View />).reduce((all, next) => <>{[all, next]}</>));
}

test("each viewer gains and loses rows with their rights, by every way of reading", async () => {
  const state = { txId: 0 };
  const route = pageOf(
    "ways",
    noteIds,
    (ctx) => transact(ctx, (tx) => noteIds(tx)),
    (ctx) => noteIds(asOf(ctx, state.txId)),
    async (ctx) =>
      (await listDocs(ctx, note, { search: "hello", orderBy: [note.id] })).rows
        .map(({ id }) => id)
        .join(),
    async (ctx) =>
      (await listChanges(ctx, note))
        .map(({ id }) => id)
        .sort()
        .join(),
    async (ctx) => {
      const versions = await Promise.all(["ann", "bob"].map((id) => history(ctx, note, id)));
      return versions
        .flat()
        .map(({ doc }) => doc.id)
        .join();
    },
    (ctx) => noteIds(unrestricted(ctx)),
    (ctx) => noteIds(asUser(ctx, undefined)),
  );
  const { app, write, ann, bob } = await serveRuled({ routes: [route] });
  state.txId = (await write(op.update(user, bob.id, { isAdmin: false }))).txId;
  const pages = [];
  for (const browser of [app.browser(), ann, bob]) pages.push(await openPage(app, browser, "/"));
  const expectRows = (...ids) =>
    soon(() => pages.map(textsOf)).toEqual(
      ids.map((own) => [...Array(6).fill(own), "ann,bob", ""]),
    );

  await expectRows("", "ann", "bob");
  await write(op.update(member, "ann", { teamId: "blue" }));
  await expectRows("", "bob", "bob");
  await write(op.delete(member, "ann"), op.update(user, bob.id, { isAdmin: true }));
  await expectRows("", "", "ann,bob");
  await write(op.update(user, bob.id, { isAdmin: false }));
  await expectRows("", "", "bob");
});

test("a view is shared while its rules do not look at the visitor", async () => {
  const route = pageOf("shared", async (ctx) => {
    const members = await ctx.db.$count(member);
    return members > 1 ? await noteIds(ctx) : await ctx.db.$count(user, eq(user.isAdmin, true));
  });
  const rules = [
    rule(note, { public: () => eq(note.teamId, "red") }),
    rule(user, { read: (ctx) => eq(user.id, ctx.user.id) }),
  ];
  const { app, write, ann, bob } = await serveRuled({ routes: [route], rules });
  const pages = [await openPage(app, ann, "/"), await openPage(app, bob, "/")];
  expect(pages.flatMap(textsOf)).toEqual(["ann", "ann"]);
  expect(openViewsOf(app)[0].audiences.size).toBe(1);

  await write(op.update(user, ann.id, { isAdmin: true }), op.delete(member, "bob"));
  await soon(() => pages.flatMap(textsOf)).toEqual(["1", "0"]);
});

test("a view follows the session values that a rule reads", async () => {
  const routes = [
    pageOf("session", noteIds),
    post("/:teamId", (ctx) => updateSession(ctx, ctx.params)),
  ];
  const rules = [rule(note, { read: (ctx) => eq(note.teamId, ctx.session.data.teamId ?? "") })];
  const { app, ann } = await serveRuled({ routes, rules });
  const elsewhere = await app.signIn("ann@example.com");
  await elsewhere.post("/blue");
  const pages = [await openPage(app, ann, "/"), await openPage(app, elsewhere, "/")];
  await ann.post("/red");
  await soon(() => pages.flatMap(textsOf)).toEqual(["ann", "bob"]);
  await ann.post("/green");
  await soon(() => pages.flatMap(textsOf)).toEqual(["", "bob"]);
});

test("a user whom middleware gives, with no session, loses rows too", async () => {
  const state = { user: undefined };
  const use = [middleware(() => state)];
  const { app, write, ann } = await serveRuled({ routes: [pageOf("token", noteIds)] }, { use });
  [state.user] = (await write(op.update(user, ann.id, { isAdmin: true }))).docs;
  const page = await openPage(app, app.browser(), "/");
  expect(textsOf(page)).toEqual(["ann,bob"]);
  await write(op.update(user, ann.id, { isAdmin: false }));
  await soon(() => textsOf(page)).toEqual(["ann"]);
});

test("a rule that reads a key of middleware's fails in a view, and says why", async () => {
  const rules = [rule(note, { read: (ctx) => !ctx.isBanned })];
  const routes = [pageOf("keys", noteIds), get("/plain", async (ctx) => [await noteIds(ctx)])];
  const use = [middleware(() => ({ isBanned: true }))];
  const env = { LOG_LEVEL: "silent" };
  const { app, ann } = await serveRuled({ routes, rules }, { use, env });
  expect(await (await ann.get("/plain")).json()).toEqual([""]);
  app.config.APP_ENV = "dev";
  const response = await ann.get("/", { headers: { "hx-request": "true" } });
  expect(response.status).toBe(500);
  expect(await response.text()).toContain("rule(note): it reads ctx.isBanned in a live view");
});

test("so does a rule that reads a field which middleware adds to the user", async () => {
  const rules = [rule(note, { read: (ctx) => ctx.user.isAdmin || !ctx.user.isBanned })];
  const use = [middleware((ctx) => ({ user: { ...ctx.user, isBanned: true } }))];
  const routes = [group("", { use }, [pageOf("fields", noteIds)])];
  const { app, ann } = await serveRuled({ routes, rules }, { env: { LOG_LEVEL: "silent" } });
  app.config.APP_ENV = "dev";
  const response = await ann.get("/", { headers: { "hx-request": "true" } });
  expect(await response.text()).toContain("it reads ctx.user.isBanned in a live view");
});

test("a view that fails for want of a hidden row does not go on showing it", async () => {
  const route = pageOf(
    "gone",
    async (ctx) => (await lookup(ctx, note, "ann")).text,
    async (ctx) => (await lookup(ctx, note, "ann"))?.text ?? Promise.reject(httpError(404)),
    async (ctx) => (await history(ctx, note, "ann"))[0].doc.text,
    async (ctx) => {
      if ((await lookup(ctx, member, "ann")).teamId !== "red") throw new Error("Before any rule");
      return (await lookup(ctx, note, "ann")).text;
    },
  );
  const env = { LOG_LEVEL: "silent" };
  const { app, write, ann } = await serveRuled({ routes: [route] }, { env });
  const page = await openPage(app, ann, "/");
  expect(textsOf(page)).toEqual(Array(4).fill("hello"));
  await write(op.update(member, "ann", { teamId: "blue" }));
  await soon(() => textsOf(page)).toEqual(Array(4).fill(""));
  await write(op.update(member, "ann", { teamId: "red" }));
  await soon(() => textsOf(page)).toEqual(["hello", "", "hello", "hello"]);
});
