import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { admin, doc, emailAuth, get, group, respond, signedIn, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";

const user = doc("user", { email: z.email() }, { unique: ["email"] });
const htmx = readFileSync(createRequire(import.meta.url).resolve("htmx.org/dist/htmx.js"), "utf8");
const email = "ann@example.com";

const Page = ({ children }) => (
  <html lang="en">
    <head>
      <script src="/htmx.js" />
    </head>
    <body>
      <p>{children}</p>
      <a href="/public" hx-boost="true">
        Boosted
      </a>
      <form method="post" action="/auth/signout">
        <button type="submit">Leave by form</button>
      </form>
      <button type="button" hx-post="/auth/signout">
        Leave by htmx
      </button>
    </body>
  </html>
);
const routes = [
  get("/", () => <Page>Welcome</Page>),
  get("/public", () => <Page>Public</Page>),
  get("/htmx.js", () => respond(htmx, { headers: { "content-type": "text/javascript" } })),
  group("/me", { use: [signedIn] }, [
    get("", (ctx) => <Page>{ctx.user.email}</Page>),
    get("/data", (ctx) => ({ email: ctx.user.email })),
  ]),
];

const chromium = await launchChromium({ backForwardCache: true });
const app = await testSystem(
  {
    schema: { user },
    features: [{ routes }, emailAuth(), admin],
    env: { PORT: "0", ADMIN_EMAILS: email },
  },
  [useServer],
);
afterAll(() => Promise.all([chromium.close(), app.close()]));

async function signedInAt(path) {
  const { url } = app.server;
  const page = await newPage(chromium, { baseURL: url });
  const { cookies } = await app.signIn(email);
  await page.context().addCookies([...cookies].map(([name, value]) => ({ name, value, url })));
  await page.goto(path);
  expect(await page.content()).toContain(email);
  return page;
}

async function signOut(page, button) {
  await page.getByText(button).click();
  await page.getByText("Welcome").waitFor();
}

/** Goes back to a private address, from which the server must send the visitor home. */
async function expectHomeAfterBack(page) {
  await page.waitForLoadState();
  await Promise.all([
    page.waitForEvent("load", { timeout: 10_000 }),
    page.evaluate("history.go(-2)"),
  ]);
  expect(new URL(page.url()).pathname).toBe("/");
  expect(await page.content()).not.toContain(email);
  await page.context().close();
}

test.each(["/me", "/me/data", "/admin/documents/user"])(
  "after sign-out, Back does not show %s",
  async (path) => {
    const page = await signedInAt(path);
    await page.goto("/public");
    await signOut(page, "Leave by form");
    await expectHomeAfterBack(page);
  },
);

test("nor does htmx's history", async () => {
  const page = await signedInAt("/me");
  await page.getByText("Boosted").click();
  await page.getByText("Public").waitFor();
  await signOut(page, "Leave by htmx");
  await expectHomeAfterBack(page);
});
