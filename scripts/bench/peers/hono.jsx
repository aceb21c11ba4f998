/** @jsxRuntime automatic */
/** @jsxImportSource hono/jsx */
import { serve } from "@hono/node-server";
import { count } from "drizzle-orm";
import { Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { csrf } from "hono/csrf";
import { html } from "hono/html";
import { secureHeaders } from "hono/secure-headers";
import { jwtVerify, SignJWT } from "jose";
import { repeat } from "./repeat.js";

const onPostgres = process.env.DATABASE_URL?.startsWith("postgres:");
const { db, findUser, msg, routes, saying, userId } = await import(
  onPostgres ? "./on-postgres.js" : "./on-sqlite.js"
);

// Imported once: given bytes, jose would import the key again for each request.
const secret = Buffer.from(process.env.APP_SECRET);
const key = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, [
  "sign",
  "verify",
]);

async function signedIn(c, next) {
  const verified = await jwtVerify(getCookie(c, "session") ?? "", key).catch(() => undefined);
  const user = verified && (await findUser(verified.payload.sub));
  if (!user) return c.redirect("/", 303);
  c.set("user", user);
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
  const write = () =>
    db
      .insert(msg)
      .values({ userId: c.get("user").id, text: "Is the stove lit yet?", sentAt: new Date() });
  return c.json(await repeat(await c.req.json(), write));
});

app.get("/messages", signedIn, async (c) => {
  const [counted] = await db.select({ stored: count() }).from(msg);
  return c.json(counted);
});

app.route("/", routes);

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT) });
