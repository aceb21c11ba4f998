import { admin, get, live, lookup } from "bothy";
import { eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { msg, openPage, other, serve, user } from "../realtime/realtime.fixture.ts";

test("the dashboard says what each open view follows, without the values", async () => {
  const Own = live("own", (ctx) => ctx.db.$count(msg, eq(msg.room, ctx.user.email)));
  const Everything = live("everything", async (ctx) => {
    await lookup(ctx, user, { email: "private@example.com" });
    return ctx.db.$count(other);
  });
  const routes = [get("/", () => [<Own />, <Everything />]), ...admin.routes];
  const app = await serve({ routes }, { ADMIN_EMAILS: "boss@example.com" });
  const boss = await app.signIn("boss@example.com");
  for (const browser of [boss, await app.signIn("ann@example.com")]) {
    await openPage(app, browser, "/");
  }

  const html = await (await boss.get("/admin/live")).text();
  const items = [...html.matchAll(/<li id="view-.*?<\/li>/g)];
  expect(items.map(([item]) => item.replace(/(<[^>]*>)+/g, "|"))).toEqual([
    "|everything|2 viewers, served by 1 render|Follows|other (whole table)|user by email|",
    "|own|2 viewers, served by 2 renders|Follows|msg by room|user by id|",
  ]);
  expect(html).not.toMatch(/private@|ann@/);
});
