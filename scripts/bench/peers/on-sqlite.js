// The Hono stack's storage on SQLite.

import { drizzle } from "drizzle-orm/better-sqlite3";
import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import { v7 as uuid } from "uuid";
import { sqlite, userId } from "./database.js";
import { repeat } from "./repeat.js";

export { userId };

export const saying = sqliteTable("saying", { id: text().primaryKey(), text: text().notNull() });
export const msg = sqliteTable("msg", {
  id: text().primaryKey().$defaultFn(uuid),
  userId: text().notNull(),
  text: text().notNull(),
  sentAt: integer({ mode: "timestamp_ms" }).notNull(),
});
export const db = drizzle(sqlite);

/** Here the stack trusts its cookie, and reads no user. */
export const findUser = (id) => ({ id });

const perCommit = 64;

let serial = 0;
/** As long as a UUID, and rising as version 7 does, but at almost no cost. */
const nextId = () => `${userId.slice(0, 24)}${String(serial++).padStart(12, "0")}`;

export const routes = new Hono().post("/messages/prepared", async (c) => {
  const { seconds } = await c.req.json();
  const insert = sqlite.prepare("insert into msg values (?, ?, ?, ?)");
  const commit = sqlite.transaction(() => {
    for (let row = 0; row < perCommit; row++)
      insert.run(nextId(), userId, "Is the stove lit yet?", Date.now());
  });
  const { done, perSecond } = await repeat({ writers: 1, seconds }, commit);
  return c.json({ done: done * perCommit, perSecond: perSecond * perCommit });
});
