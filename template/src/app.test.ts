import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { settings } from "./config.ts";
import { features } from "./main.ts";
import * as schema from "./schema.ts";

const { msg, user } = schema;
const start = () => testSystem({ schema, features, settings });

test("a visitor sees the public pages, and is sent from the app to sign in", async () => {
  await using app = await start();
  await expect(app.request("/")).toShowText("Come on in");
  await expect(app.request("/about/")).toShowText("A bothy is");
  await expect(app.request("/app")).toRedirectTo(/^\/(\?|$)/);
});

test("a name is saved, and one that is too long comes back with its error", async () => {
  await using app = await start();
  const ann = await app.signIn("ann@example.com");
  await expect(ann.post("/app/name", { name: "Ann" })).toRedirectTo("/app");
  await expect(ann.post("/app/name", { name: "A".repeat(41) })).toHaveStatus(422);
  await expect(app).toHaveDoc(user, { email: "ann@example.com", name: "Ann" });
});

test("an avatar is saved, shown and removed, and a file that is no picture is refused", async () => {
  await using app = await start();
  const ann = await app.signIn("ann@example.com");
  const png = Buffer.from(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR42mNoAAAAggCB2kUIOwAAAABJRU5ErkJggg==",
    "base64",
  );
  await expect(ann.post("/app/avatar", { avatar: new File([png], "ann.png") })).toRedirectTo("/app");
  await expect(ann.post("/app/avatar", { avatar: new File(["Only text"], "fake.png") })).toHaveStatus(422);
  await expect(app).toHaveDoc(user, { avatar: { name: "ann.png", type: "image/png" } });

  const page = await (await ann.get("/app")).text();
  const url = page.match(/src="([^"]+)" alt="Your avatar"/)?.[1]?.replaceAll("&amp;", "&") ?? "";
  expect(Buffer.from(await (await ann.get(url)).arrayBuffer())).toEqual(png);
  await ann.post("/app/avatar/remove");
  await expect(app).toHaveDoc(user, { avatar: undefined });
});

test("everyone sees a message, and only its author can change it", async () => {
  await using app = await start();
  const ann = await app.signIn("ann@example.com");
  const bob = await app.signIn("bob@example.com");
  await ann.post("/app/messages", { text: "Hello <b>there</b>" });
  await expect(bob.get("/app")).toShowText("Hello <b>there</b>");

  const [message] = await app.db.select().from(msg);
  const path = `/app/messages/${message?.id}`;
  await expect(bob.post(path, { text: "Mine now" })).toHaveStatus(403);
  await expect(bob.request(path, { method: "DELETE" })).toHaveStatus(403);
  await ann.post(path, { text: "Edited" });
  await expect(app).toHaveDoc(msg, { text: "Edited" });
  await ann.request(path, { method: "DELETE" });
  await expect(app).toHaveDoc(msg, {}, { count: 0 });
});

test("a new user gets one welcome mail", async () => {
  await using app = await start();
  await app.signIn("ann@example.com");
  await app.signIn("ann@example.com");
  await app.settle();
  expect(app).toHaveSentMail({ to: "ann@example.com", subject: "Welcome" }, { count: 1 });
});

test("the API echoes JSON", async () => {
  await using app = await start();
  const init = { method: "POST", headers: { "content-type": "application/json" }, body: '{"a":1}' };
  await expect(app.request("/api/echo", init)).toHaveJson({ a: 1 });
});
