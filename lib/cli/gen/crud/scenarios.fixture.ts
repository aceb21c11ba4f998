// Tests that crud.e2e.test.ts copies into its project, as src/scenarios.test.ts. They try the
// generated features together, where the generated tests try each alone.
import { asUser, lookup, newId, op, submitTx, transact } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";

const inProject = (file) => import(/* @vite-ignore */ `./${file}.ts`);
const { settings } = await inProject("config");
const { features } = await inProject("main");
const schema = await inProject("schema");
const { user, team, member, topic, article, project, task, bookmark, shift } = schema;

const start = () => testSystem({ schema, features, settings });
const textOf = async (response) => (await response).text();

async function person(app, name) {
  const email = `${name}@example.com`;
  return Object.assign(await app.signIn(email), { user: await lookup(app, user, { email }) });
}

async function put(app, table, fields) {
  const { docs } = await submitTx(app, [op.put(table, fields)]);
  return docs[0].id;
}

async function newTeam(app, owner, name) {
  await owner.post("/teams", { name });
  return (await app.db.select().from(team)).find((row) => row.name === name).id;
}

/** The texts of a select's options, but for the blank one. The selected one ends in a star. */
async function options(response, name) {
  const [select] = (await textOf(response)).match(new RegExp(`<select id="${name}".*?</select>`));
  const found = [...select.matchAll(/<option value="[^"]+"( selected)?[^>]*>([^<]*)/g)];
  return found.map(([, selected, text]) => text + (selected ? "*" : ""));
}

async function expectError(sent, name) {
  const response = await sent;
  expect(response.status).toBe(422);
  expect(await response.text()).toMatch(new RegExp(`id="${name}-error"[^>]*>That is not avail`));
}

test("a chooser offers and accepts only readable rows, and shows no address", async () => {
  await using app = await start();
  const [ann, bob] = [await person(app, "ann"), await person(app, "bob")];
  await bob.post("/app/name", { name: "Robert" });
  const mine = await put(app, topic, { name: "Mine", userId: ann.user.id });
  const hidden = await put(app, topic, { name: "Hidden", userId: bob.user.id });

  expect(await options(ann.get("/articles/new"), "topic")).toEqual(["Mine"]);
  expect(await options(ann.get("/articles/new"), "author")).toEqual(["ann", "Robert"]);
  const values = { title: "A", author: bob.user.id };
  for (const id of [hidden, newId()]) {
    await expectError(ann.post("/articles", { ...values, topic: id }), "topic");
  }
  for (const parent of [hidden, "x"]) {
    await expectError(ann.post("/topics", { name: "B", parent }), "parent");
  }
  await expect(app).toHaveDoc(article, {}, { count: 0 });

  await ann.post("/articles", { ...values, topic: mine });
  await expect(ann.get("/articles")).toShowText("Author: Robert");
  for (const path of ["/articles", "/articles/new"]) {
    expect(await textOf(ann.get(path))).not.toContain("example.com");
  }
});

test("a row that others refer to is kept with a message, and an optional ref is cleared", async () => {
  await using app = await start();
  const ann = await person(app, "ann");
  const userId = ann.user.id;
  const parent = await put(app, topic, { name: "Parent", userId });
  const child = await put(app, topic, { name: "Child", parent, userId });
  await put(app, article, { title: "A", author: userId, topic: child, userId });

  const deleting = (id) => ann.post(`/topics/${id}/delete`, {}, { redirect: "follow" });
  await expect(deleting(child)).toShowText("cannot be deleted, because something still refers");
  await expect(deleting(parent)).toShowText("The topic is deleted");
  expect(await app.db.select().from(topic)).toEqual([{ id: child, name: "Child", userId }]);
});

test("among thousands, a chooser says that there are more, finds any, and keeps its value", async () => {
  await using app = await start();
  const ann = await person(app, "ann");
  const userId = ann.user.id;
  const names = [...Array.from({ length: 3000 }, (_, n) => `t${1000 + n}`), "Émile", "z 5%_!"];
  const rows = names.map((name) => ({ id: newId(), name, userId }));
  await app.db.insert(topic).values(rows);
  const id = await put(app, article, { title: "A", author: userId, topic: rows[2999].id, userId });

  const page = `/articles/${id}`;
  await expect(ann.get(page)).toShowText("Only the first 200 are listed");
  expect(await options(ann.get(page), "topic")).toEqual(["t3999*", ...names.slice(0, 200)]);
  const find = (text, more = {}) =>
    options(ann.get(`${page}?${new URLSearchParams({ "find-topic": text, ...more })}`), "topic");
  expect(await find("T2500")).toEqual(["t3999*", "t2500"]);
  expect(await find("émile", { topic: rows[0].id })).toEqual(["t1000*", "t3999", "Émile"]);
  for (const text of ["%", "_", "!"]) expect(await find(text)).toEqual(["t3999*", "z 5%_!"]);
  for (const text of ["\0", "'", "\\"]) expect(await find(text)).toEqual(["t3999*"]);
  expect(await find("none", { topic: "\0" })).toEqual(["t3999"]);
});

test("the list's links keep the search in both directions, and a bad cursor is a 400", async () => {
  await using app = await start();
  const ann = await person(app, "ann");
  for (let n = 0; n < 90; n++) {
    await put(app, topic, { name: n % 2 ? `Été & co ${n}` : `Other ${n}`, userId: ann.user.id });
  }
  const link = (html, rel) =>
    html.match(new RegExp(`href="([^"]+)" rel="${rel}"`))?.[1].replaceAll("&amp;", "&");
  const titles = (html) => [...html.matchAll(/hover:underline">([^<]+)/g)].map(([, text]) => text);

  const pages = [];
  for (let path = `/topics?${new URLSearchParams({ q: "ete & co" })}`; path; ) {
    pages.push(await textOf(ann.get(path)));
    path = link(pages.at(-1), "next");
  }
  expect(pages.map((html) => titles(html).length)).toEqual([20, 20, 5]);
  expect(new Set(pages.flatMap(titles).filter((text) => text.startsWith("Été"))).size).toBe(45);
  expect(link(pages[0], "prev")).toBeUndefined();
  expect(titles(await textOf(ann.get(link(pages[2], "prev"))))).toEqual(titles(pages[1]));
  await expect(ann.get("/topics?cursor=nonsense")).toHaveStatus(400);
  await expect(ann.get("/topics?q=&cursor=")).toShowText("Été & co 89");

  const second = link(await textOf(ann.get("/topics")), "next");
  await app.db.delete(topic);
  await expect(ann.get(second)).toShowText("Go to the first page");
});

test("choosers and new rows keep to the form's team", async () => {
  await using app = await start();
  const [ann, bob] = [await person(app, "ann"), await person(app, "bob")];
  await expect(ann.get("/tasks")).toRedirectTo("/teams");
  const [red, blue] = [await newTeam(app, ann, "Red"), await newTeam(app, ann, "Blue")];
  const foreign = await newTeam(app, bob, "Foreign");
  await put(app, member, { teamId: red, userId: bob.user.id, role: "member" });
  const inRed = await put(app, project, { name: "In red", teamId: red });
  const inBlue = await put(app, project, { name: "In blue", teamId: blue });

  expect(await options(ann.get("/tasks/new"), "project")).toEqual(["In blue"]);
  expect(await options(ann.get("/tasks/new"), "assignee")).toEqual(["ann"]);
  await expectError(ann.post("/tasks", { project: inRed }), "project");
  await expectError(ann.post("/tasks", { project: inBlue, assignee: bob.user.id }), "assignee");
  for (const teamId of [foreign, newId()]) {
    await expect(ann.post("/projects", { name: "Planted", teamId })).toHaveStatus(403);
    await expect(ann.get(`/tasks/new?teamId=${teamId}`)).toHaveStatus(404);
  }

  // This form was opened in Red.
  const refused = await textOf(ann.post("/tasks", { project: inBlue, teamId: red }));
  expect(refused).toContain(`name="teamId" value="${red}"`);
  const values = { project: inRed, assignee: bob.user.id, teamId: red };
  await expect(ann.post("/tasks", values, { redirect: "follow" })).toShowText("were in before");
  const [{ id }] = await app.db.select().from(task);
  await expect(ann.get(`/tasks/${id}`)).toShowText("In Red");
  expect(await options(ann.get("/tasks/new"), "after")).toEqual([]);
  expect(await options(ann.get(`/tasks/new?teamId=${red}`), "after")).toEqual([
    `Task ${id.slice(-6)}`,
  ]);

  await ann.post(`/tasks/${id}`, { ...values, teamId: blue });
  await expect(app).toHaveDoc(task, { teamId: red });
  const moving = submitTx(asUser(app, ann.user), [op.update(task, id, { teamId: foreign })]);
  await expect(moving).rejects.toMatchObject({ code: "E_FORBIDDEN" });
});

test("a team's rows outlive their writer, keep a ref to who has left, and go with the team", async () => {
  await using app = await start();
  const [ann, bob] = [await person(app, "ann"), await person(app, "bob")];
  const teamId = await newTeam(app, ann, "Red");
  const seat = await put(app, member, { teamId, userId: bob.user.id, role: "member" });
  const values = { project: await put(app, project, { name: "P", teamId }), assignee: bob.user.id };
  await bob.post("/tasks", values);
  const [{ id }] = await app.db.select().from(task);

  await submitTx(app, [op.delete(member, seat)]);
  await expect(bob.post(`/tasks/${id}`, values)).toHaveStatus(404);
  expect(await options(ann.get(`/tasks/${id}`), "assignee")).toEqual(["(not available)*", "ann"]);
  await expect(ann.post(`/tasks/${id}`, values)).toRedirectTo("/tasks");

  await submitTx(app, [op.delete(user, bob.user.id)]);
  await expect(app).toHaveDoc(task, { id, assignee: undefined });
  await submitTx(asUser(app, ann.user), [op.delete(team, teamId)]);
  await expect(app).toHaveDoc(task, {}, { count: 0 });
});

test("no ref stops a member's removal, or the deletion of another owner's row", async () => {
  await using app = await start();
  const [ann, bob] = [await person(app, "ann"), await person(app, "bob")];
  const [red, blue] = [await newTeam(app, ann, "Red"), await newTeam(app, bob, "Blue")];
  const who = await put(app, member, { teamId: red, userId: bob.user.id, role: "member" });
  const projects = [];
  for (const name of ["A", "B"]) {
    projects.push(await put(app, project, { name, teamId: red }));
    await expect(bob.post("/bookmarks", { project: projects.at(-1) })).toRedirectTo("/bookmarks");
  }
  await ann.post("/shifts", { who, partner: red });
  const inBlue = await lookup(app, member, { teamId: blue, userId: bob.user.id });
  await bob.post("/shifts", { who: inBlue.id, partner: red });
  await expect(app).toHaveDoc(shift, {}, { count: 2 });
  expect(await options(ann.get("/shifts/new"), "who")).toEqual(["ann", "bob"]);
  await expect(ann.get("/shifts")).toShowText("Who: bob");

  await expect(ann.post(`/teams/${red}/members/${who}/remove`)).toRedirectTo(`/teams/${red}`);
  await expect(app).toHaveDoc(shift, {}, { count: 1 });
  await expect(ann.post(`/projects/${projects[0]}/delete`)).toRedirectTo("/projects");
  await expect(app).toHaveDoc(bookmark, {}, { count: 1 });
  await expect(ann.post(`/teams/${red}/delete`, { confirm: "Red" })).toRedirectTo("/teams");
  for (const table of [bookmark, shift]) await expect(app).toHaveDoc(table, {}, { count: 0 });
});

test("a save that loses a race with a deletion is a 404, or its field's error", async () => {
  await using app = await start();
  const ann = await person(app, "ann");
  const teamId = await newTeam(app, ann, "Red");

  /** Holds a project's deletion open, so that the handler finds it and then waits to write. */
  async function race(send) {
    const id = await put(app, project, { name: "P", teamId });
    const [deleted, sent] = [Promise.withResolvers(), Promise.withResolvers()];
    const deleting = transact(app, async (tx) => {
      await submitTx(tx, [op.delete(project, id)]);
      deleted.resolve();
      await sent.promise;
    });
    await deleted.promise;
    const answer = send(id);
    setTimeout(sent.resolve, 300);
    await deleting;
    return answer;
  }
  await expect(race((id) => ann.post(`/projects/${id}`, { name: "Q" }))).toHaveStatus(404);
  await expectError(
    race((id) => ann.post("/tasks", { project: id })),
    "project",
  );
});
