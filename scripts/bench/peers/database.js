import Sqlite from "better-sqlite3";
import sayings from "./sayings.json" with { type: "json" };

export const userId = "019b3a40-5c00-7000-8000-000000000000";

/** The benchmarked app's tables, at Bothy's durability. */
export const sqlite = new Sqlite(process.env.DATABASE_URL);
sqlite.exec(`
  pragma journal_mode = wal; pragma synchronous = full; pragma foreign_keys = on;
  create table if not exists user (id text primary key, email text not null unique);
  create table if not exists saying (id text primary key, text text not null);
  create table if not exists msg (
    id text primary key, userId text not null references user on delete cascade, text text not null, sentAt integer not null);
  create index if not exists msg_userId on msg (userId);
  create index if not exists msg_sentAt on msg (sentAt)`);

if (!sqlite.prepare("select 1 from user").get()) {
  sqlite.prepare("insert into user values (?, 'walker@example.com')").run(userId);
  for (const saying of sayings)
    sqlite.prepare("insert into saying values (:id, :text)").run(saying);
}
