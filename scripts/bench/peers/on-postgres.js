// The Hono stack's storage on Postgres: the benchmarked app's tables, on a pool of 10.

import { eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { bigint, pgTable, text, timestamp } from "drizzle-orm/pg-core";
import { Hono } from "hono";
import pg from "pg";
import { v7 as uuid } from "uuid";
import { repeat } from "./repeat.js";
import sayings from "./sayings.json" with { type: "json" };

export const userId = "019b3a40-5c00-7000-8000-000000000000";

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 10 });
await pool.query(`
  create table if not exists "user" (
    id text primary key, email text not null unique, name text, "joinedAt" timestamptz not null);
  create table if not exists saying (id text primary key, text text not null);
  create table if not exists tally (id text primary key, n bigint not null);
  create table if not exists msg (
    id text primary key, "userId" text not null references "user" on delete cascade,
    text text not null, "sentAt" timestamptz not null);
  create index if not exists "msg_userId" on msg ("userId");
  create index if not exists "msg_sentAt" on msg ("sentAt")`);

const user = pgTable("user", {
  id: text().primaryKey(),
  email: text().notNull(),
  name: text(),
  joinedAt: timestamp({ withTimezone: true }).notNull(),
});
const tally = pgTable("tally", {
  id: text().primaryKey(),
  n: bigint({ mode: "number" }).notNull(),
});
export const saying = pgTable("saying", { id: text().primaryKey(), text: text().notNull() });
export const msg = pgTable("msg", {
  id: text().primaryKey().$defaultFn(uuid),
  userId: text().notNull(),
  text: text().notNull(),
  sentAt: timestamp({ withTimezone: true }).notNull(),
});
export const db = drizzle(pool);

const walker = { id: userId, email: "walker@example.com", joinedAt: new Date() };
await db.insert(user).values(walker).onConflictDoNothing();
await db.insert(saying).values(sayings).onConflictDoNothing();

export async function findUser(id) {
  const [found] = await db.select().from(user).where(eq(user.id, id));
  return found;
}

export const routes = new Hono()
  .post("/tallies", async (c) => {
    await db.insert(tally).values(await c.req.json());
    return c.body(null, 204);
  })
  .get("/tallies", async (c) => c.json(await db.select().from(tally)))
  .post("/tallies/add", async (c) => {
    const { ids, ...pace } = await c.req.json();
    const added = ids.map(() => 0);
    const repeated = await repeat(pace, async () => {
      const place = Math.floor(Math.random() * ids.length);
      await pool.query("update tally set n = n + 1 where id = $1", [ids[place]]);
      added[place]++;
    });
    return c.json({ ...repeated, added });
  });
