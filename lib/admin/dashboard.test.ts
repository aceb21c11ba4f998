import { op, runTask, submitTx } from "bothy";
import { expect, onTestFinished, test, vi } from "vitest";
import { dashboard, note, user, visit } from "./admin.fixture.ts";

const pages = ["", "/tasks", "/jobs", "/documents", "/documents/user", "/documents/user/x", "/log"];

async function html(browser, path) {
  const response = await browser.get(path, { redirect: "follow" });
  expect(response.status).toBe(200);
  return (await response.text()).replace(/<style>.*<\/style>/s, "");
}
const words = (page) => page.replace(/<[^>]*>/g, " ").replace(/\s+/g, " ");
const text = async (browser, path) => words(await html(browser, path));

/** The text of each page, by following the links to the next. */
async function allPages(browser, path) {
  const page = await html(browser, path);
  const next = /rel="next" href="([^"]+)"/.exec(page)?.[1].replaceAll("&amp;", "&");
  return [words(page), ...(next ? await allPages(browser, next) : [])];
}

test("every page and button is for ADMIN_EMAILS alone", async () => {
  const { app, boss } = await dashboard();
  const member = await app.signIn("member@example.com");
  for (const path of pages) {
    const statuses = [app.browser(), member, boss].map(
      async (who) => (await who.get(`/admin${path}`)).status,
    );
    expect([path, ...(await Promise.all(statuses))]).toEqual([path, 303, 403, 200]);
  }
  for (const path of ["/tasks/run?name=sweep", "/jobs/1/retry"]) {
    expect((await member.post(`/admin${path}`)).status).toBe(403);
  }
  expect(await text(boss, "/admin/tasks")).not.toContain("waiting");
});

test("in dev, anyone who is signed in may look", async () => {
  const { app } = await dashboard();
  const member = await app.signIn("member@example.com");
  app.config.APP_ENV = "dev";
  expect([(await member.get("/admin")).status, (await app.browser().get("/admin")).status]).toEqual(
    [200, 303],
  );
});

test("the overview counts requests and shows exceptions as text", async () => {
  vi.spyOn(process.stdout, "write").mockReturnValue(true);
  onTestFinished(() => vi.restoreAllMocks());
  const { app, boss } = await dashboard({ LOG_LEVEL: "error" });
  for (const path of ["/", "/", "/missing", "/broken/1", "/healthz"]) await app.request(path);
  const page = await text(boss, "/admin");
  expect(page).toMatch(/Requests 4 .* Server errors 1 /);
  expect(page).toMatch(/GET \/broken\/:id .*TypeError: Cannot read &lt;b&gt;title/);
});

test("tasks show their last and next run, and take a request to run", async () => {
  const { app, boss } = await dashboard();
  expect(await text(boss, "/admin/tasks")).toMatch(
    /sweep .* Last run never · Next run in .* search-index/,
  );
  await runTask(app, "sweep");
  expect(await text(boss, "/admin/tasks")).toMatch(/done .* Last run (just now|.* ago)/);
  await boss.post("/admin/tasks/run?name=sweep");
  expect(await text(boss, "/admin/tasks")).toMatch(
    /Asked for a run of sweep.*waiting for a worker/,
  );
  await boss.post("/admin/tasks/run?name=swep");
  expect(await text(boss, "/admin/tasks")).toContain("No feature has a task named");
});

test("a failed job shows its error and masked input, and can be retried once", async () => {
  const { app, boss, state, sendMail } = await dashboard();
  const [{ id }] = await sendMail("ann@example.com");
  await app.settle();
  const page = await text(boss, "/admin/jobs");
  expect(page).toMatch(/ann@example.com.*code: \[secret\].*&lt;b&gt;refused/);
  expect(page).not.toContain("hunter2");
  state.mailIsDown = false;
  await boss.post(`/admin/jobs/${id}/retry`);
  await app.settle();
  await boss.post(`/admin/jobs/${id}/retry`);
  expect(await text(boss, "/admin/jobs?state=done")).toMatch(
    new RegExp(`only a failed or scheduled.*mail #${id}`),
  );
  expect(state.sent).toEqual(["ann@example.com"]);
});

test("paging through documents, the log and a history shows each entry once, newest first", async () => {
  const { boss, write } = await dashboard();
  const numbers = Array.from({ length: 52 }, (_, n) => n);
  const [{ id }] = await write(op.put(user, { email: "ann@example.com" }));
  for (const n of numbers)
    await write(op.put(note, { text: `note-${n}` }), op.update(user, id, { name: `name-${n}` }));
  const seen = async (path, pattern) =>
    (await allPages(boss, path)).flatMap((page) =>
      [...page.matchAll(pattern)].map(([, n]) => Number(n)),
    );
  expect(await seen("/admin/documents/note", /note-(\d+)/g)).toEqual(numbers.toReversed());
  expect(await seen("/admin/log", /note-(\d+)/g)).toEqual(numbers.toReversed());
  expect(await seen(`/admin/documents/user/${id}`, /name-(\d+) →/g)).toEqual(
    numbers.slice(0, -1).toReversed(),
  );
  expect(await text(boss, "/admin/documents")).toMatch(/note 52 .* user 2 |user 2 .* note 52 /);
});

test("the log says who changed what, and leaves out what stayed the same", async () => {
  const { app, boss, write } = await dashboard();
  const [ann] = await write(op.put(user, { email: "ann@example.com" }));
  const [{ id }] = await write(op.put(note, { text: "<i>old</i>", at: new Date(0) }));
  await submitTx({ ...app, user: ann }, [op.update(note, id, { text: "new" })]);
  const newest = /<li id="tx-.*?<\/li>/s.exec(await html(boss, "/admin/log"))[0];
  expect(newest).toContain("<del>&lt;i&gt;old&lt;/i&gt;</del> → <ins>new</ins>");
  expect(words(newest)).toMatch(/ann@example.com .* changed note/);
  expect(newest).not.toContain("1970");
  await write(op.delete(note, id));
  expect(await text(boss, `/admin/documents/note/${id}`)).toMatch(
    /No note has this id now.*deleted.*1970-01-01/,
  );
});

test("secrets are masked on every page: marked, named or nested, and all of a type that is gone", async () => {
  const { app, boss, write } = await dashboard();
  const secrets = (n) => ({
    pin: `hunter${n}`,
    apiToken: `hunter${n}`,
    bank: { branch: "x", account: `hunter${n}` },
  });
  const [{ id }] = await write(op.put(user, { email: "ann@example.com", ...secrets(1) }));
  await write(op.update(user, id, secrets(2)), op.put(note, { text: "hunter3" }));
  delete app.schema.note;
  for (const path of ["/admin/log", "/admin/documents/user", `/admin/documents/user/${id}`]) {
    const page = await text(boss, path);
    expect(page).toContain("account: [secret]");
    expect(page).not.toContain("hunter");
  }
});

test("a document is found by its id or a unique field, and bad addresses are refused", async () => {
  const { boss, write } = await dashboard();
  const [ann, seen] = await write(
    op.put(user, { email: "ann@example.com", name: "Ann" }),
    op.put(visit, { page: "/" }),
  );
  for (const key of [ann.id, "+ann@example.com"]) {
    expect(await text(boss, `/admin/documents/user?find=${key}`)).toMatch(/name Ann .*History/);
  }
  expect(await text(boss, "/admin/documents/user?find=nobody")).toContain(
    "No user has that id or email.",
  );
  expect(await text(boss, `/admin/documents/visit/${seen.id}`)).toContain("keeps no history");
  for (const path of [
    "/documents/_bothy_sessions",
    "/documents/nothing/1",
    "/log?from=x",
    "/jobs?state=x",
  ]) {
    expect([400, 404]).toContain((await boss.get(`/admin${path}`)).status);
  }
});
