/** @jsxRuntime automatic */
/** @jsxImportSource hono/jsx */
import { serve } from "@hono/node-server";
import { count } from "drizzle-orm";
import { drizzle } from "drizzle-orm/better-sqlite3";
import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { csrf } from "hono/csrf";
import { html } from "hono/html";
import { secureHeaders } from "hono/secure-headers";
import { jwtVerify, SignJWT } from "jose";
import { v7 as uuid } from "uuid";
import { sqlite, userId } from "./database.js";

const saying = sqliteTable("saying", { id: text().primaryKey(), text: text().notNull() });
const msg = sqliteTable("msg", {
  id: text().primaryKey().$defaultFn(uuid),
  userId: text().notNull(),
  text: text().notNull(),
  sentAt: integer({ mode: "timestamp_ms" }).notNull(),
});
const db = drizzle(sqlite);

// Imported once: given bytes, jose would import the key again for each request.
const secret = Buffer.from(process.env.APP_SECRET);
const key = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, [
  "sign",
  "verify",
]);

async function signedIn(c, next) {
  const verified = await jwtVerify(getCookie(c, "session") ?? "", key).catch(() => undefined);
  if (!verified) return c.redirect("/", 303);
  c.set("userId", verified.payload.sub);
  await next();
}

const Sayings = ({ rows }) => (
  <html lang="en">
    <head>
      <title>Sayings</title>
    </head>
    <body>
      <table>
        <tr>
          <th>Id</th>
          <th>Saying</th>
        </tr>
        {rows.map(({ id, text }) => (
          <tr>
            <td>{id}</td>
            <td>{text}</td>
          </tr>
        ))}
      </table>
    </body>
  </html>
);

const app = new Hono().use(secureHeaders(), csrf());

app.get("/", (c) => c.html(<h1>Come on in</h1>));

app.get("/sign-in", async (c) => {
  const token = new SignJWT({ sub: userId })
    .setProtectedHeader({ alg: "HS256" })
    .setExpirationTime("60d");
  setCookie(c, "session", await token.sign(key), { httpOnly: true, sameSite: "Lax" });
  return c.redirect("/sayings", 303);
});

app.get("/sayings", signedIn, async (c) => {
  const rows = await db.select().from(saying);
  rows.push({ id: "new", text: "One more, added for this request." });
  rows.sort((a, b) => (a.text < b.text ? -1 : 1));
  return c.html(html`<!doctype html>${<Sayings rows={rows} />}`);
});

app.post("/messages", signedIn, async (c) => {
  const { writers, seconds } = await c.req.json();
  const startedAt = performance.now();
  let done = 0;
  const writer = async () => {
    for (; performance.now() - startedAt < seconds * 1000; done++) {
      await db
        .insert(msg)
        .values({ userId: c.get("userId"), text: "Is the stove lit yet?", sentAt: new Date() });
    }
  };
  await Promise.all(Array.from({ length: writers }, writer));
  return c.json({ done, perSecond: (done * 1000) / (performance.now() - startedAt) });
});

app.get("/messages", signedIn, (c) => c.json(db.select({ stored: count() }).from(msg).get()));

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT) });
