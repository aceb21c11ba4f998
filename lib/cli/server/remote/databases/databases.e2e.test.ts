import { hash } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { erase, history, listDocs, op, stopSystem, storeFile, submitTx, useQueues } from "bothy";
import { afterAll, describe, expect, test, vi } from "vitest";
import { startPgBouncer } from "../../../../../scripts/tests/postgres/pgbouncer.ts";
import { startPostgres } from "../../../../../scripts/tests/postgres/server.ts";
import { acquireLease } from "../../../../db/store/lease.ts";
import { readMeta } from "../../../../db/store/meta.ts";
import { write } from "../../../../db/store/sql.ts";
import { originalKey } from "../../../../storage/keys.ts";
import { keepAlarmNotes } from "../alarm-notes.ts";
import { listBackups, snapshotForDeploy, takeBackup } from "../backup-files.ts";
import { describeMissingFiles } from "../missing-files.ts";
import { later, newDatabase, newSite, note, sqlOn, startServer } from "./databases.fixture.ts";
import { loginVariables, outputOf } from "./postgres/programs.ts";

const server = await startServer();
afterAll(server.stop);

const put = async (sys, text, more = {}) =>
  (await submitTx(sys, [op.put(note, { text, ...more })])).docs[0];
const texts = async (sys, search) =>
  (await listDocs(sys, note, { search })).rows.map(({ text }) => text).sort();
const run = (sys, sql) => write(sys, (writer) => writer.run(sql));

async function onPostgres(context, settings = {}) {
  const made = await newDatabase(server.url);
  return { ...made, ...(await newSite(context, { DATABASE_URL: made.url, ...settings })) };
}

/** Stores one note, and leaves the app stopped. */
async function withNote(site, text) {
  const sys = await site.start();
  await put(sys, text);
  await stopSystem(sys);
  return site;
}

describe.concurrent.for([
  ["SQLite", newSite],
  ["Postgres", onPostgres],
])("on %s", ([, open]) => {
  test("a copy that is swapped in has its data, history and search, and is undone", async (t) => {
    const { database, start, file, paths } = await open(t);
    expect(await database.hasData()).toBe(false);
    let sys = await start();
    const paper = await storeFile(sys, new File(["hello"], "a.txt"));
    const first = await put(sys, "red\tfox \\. é", { paper });
    expect(await texts(sys, "fox")).toHaveLength(1);
    await put(sys, "grey fox");
    await database.copyTo(file("copy"));
    await storeFile(sys, new File(["later"], "b.txt"));
    await submitTx(sys, [op.update(note, first.id, { text: "red hen" })]);
    await run(sys, `insert into _bothy_meta values ('offsiteMails', '{"ann":{}}')`);
    await stopSystem(sys);

    expect(statSync(file("copy")).mode & 0o777).toBe(0o600);
    const records = await database.fileRecordsIn(file("copy"));
    expect(records).toEqual([{ id: paper.id, size: 5, sha256: hash("sha256", "hello") }]);
    expect(await describeMissingFiles(paths, records)).toBeUndefined();
    rmSync(join(paths.storage, "files", originalKey(paper.id)));
    expect(await describeMissingFiles(paths, records)).toContain("1 of 1");

    await database.checkFile(file("copy"));
    const putNotesBack = await keepAlarmNotes(paths);
    await database.swapIn(file("copy"), file("replaced"));
    await putNotesBack();
    sys = await start();
    expect(await write(sys, (writer) => readMeta(writer, "offsiteMails"))).toEqual({ ann: {} });
    await put(sys, "new fox");
    expect(await texts(sys, "fox")).toEqual(["grey fox", "new fox", "red\tfox \\. é"]);
    expect(await texts(sys, "hen")).toEqual([]);
    await submitTx(sys, [op.update(note, first.id, { text: "again" })]);
    expect(await history(sys, note, first.id)).toHaveLength(2);
    await stopSystem(sys);

    await database.putBack(file("replaced"));
    expect(await texts(await start(), "")).toEqual(["grey fox", "red hen"]);
  });

  test("the mark changes with what is worth copying, and with nothing else", async (t) => {
    const { database, start } = await open(t);
    const sys = await start();
    const { id } = await put(sys, "one");
    const changes = async (work) => {
      const before = await database.changeMark();
      await work();
      return before !== (await database.changeMark());
    };
    const changesWhileIdle = await changes(async () => {
      await acquireLease(sys, "a");
      await texts(sys, "one");
      await run(sys, "insert into _bothy_tasks (name, tick) values ('a', 1)");
      await run(sys, "insert into _bothy_meta values ('offsiteReport', '{}')");
      await stopSystem(await start([useQueues]));
    });
    expect(changesWhileIdle).toBe(false);

    for (const [name, work] of Object.entries({
      document: () => submitTx(sys, [op.delete(note, id)]),
      "erasure of what is deleted": () => erase(sys, note, id),
      job: () => submitTx(sys, [op.enqueue(later, {})]),
      "job that ends": "update _bothy_jobs set state = 'done'",
      session: "insert into _bothy_sessions values ('s', null, 'a', null, 1, 2)",
      "session's data": "update _bothy_sessions set data = 'b'",
      migration: "insert into _bothy_migrations values ('m', 'c', 1)",
      upload: () => storeFile(sys, new File(["x"], "a.txt")),
      "table by hand": "create table by_hand (n bigint)",
      "row by hand": "insert into by_hand values (9007199254740992)",
      "large number": "update by_hand set n = n + 1",
    })) {
      expect(await changes(typeof work === "string" ? () => run(sys, work) : work), name).toBe(
        true,
      );
    }
  });

  test("a copy under steady writes is of one instant, and no write fails", async (t) => {
    const { database, start, file } = await open(t);
    const sys = await start();
    await run(sys, "create table filler (text text)");
    const numbers =
      "with recursive n(i) as (select 1 union all select i + 1 from n where i < 5000)";
    await run(sys, `${numbers} insert into filler select '${"filler".repeat(200)}' from n`);
    let isCopying = true;
    const pair = () =>
      submitTx(
        sys,
        ["a", "b"].map((text) => op.put(note, { text })),
      );
    await pair();
    const writing = (async () => {
      while (isCopying) await pair();
    })();
    await database.copyTo(file("copy"), { forDeduplication: true });
    isCopying = false;
    await writing;
    await stopSystem(sys);

    expect(statSync(file("copy")).size).toBeGreaterThan(6e6);
    await database.checkFile(file("copy"));
    expect(readdirSync(file(""))).toEqual(["copy"]);
    await database.swapIn(file("copy"), file("replaced"));
    const count = "select count(*) from note where text =";
    const [[a, b]] = await write(await start(), (writer) =>
      writer.values(`select (${count} 'a'), (${count} 'b')`),
    );
    expect(a).toBeGreaterThan(0);
    expect(a).toBe(b);
  });

  test("a copy that is cut short, empty or the other engine's is refused", async (t) => {
    const { database, file } = await withNote(await open(t), "one");
    await database.copyTo(file("copy"));
    const whole = readFileSync(file("copy"));
    for (const length of [0, 3, 100, whole.length >> 1, whole.length - 20]) {
      writeFileSync(file("cut"), whole.subarray(0, length));
      await expect(database.checkFile(file("cut")), `${length}`).rejects.toMatchObject({
        code: "E_DB_CORRUPT",
      });
    }
    writeFileSync(file("other"), database.engine === "sqlite" ? "PGDMP" : "SQLite format 3\0");
    await expect(database.tryRestore(file("other"))).rejects.toMatchObject({
      code: "E_BACKUP_ENGINE",
    });
  });

  test("backups are listed, and only the newest of a kind are kept", async (t) => {
    const site = await withNote(await open(t, { BACKUPS_KEPT: "1" }), "one");
    writeFileSync(site.file("daily-1.db.4194999.partial"), "left by a killed command");
    const [, ...kept] = [
      await takeBackup(site, site.database, "daily"),
      await takeBackup(site, site.database, "daily"),
      await takeBackup(site, site.database, "manual"),
    ];
    expect(listBackups(site).map(({ file }) => file)).toEqual(kept.reverse());
    expect(readdirSync(site.file(""))).toHaveLength(2);
  });
});

describe.concurrent("only on Postgres", () => {
  const schemaOf = async (url) =>
    (await outputOf("pg_dump", ["--schema-only"], loginVariables(url))).replace(/^\\.*/gm, "");

  test("all that migrations make comes back, and what they made later goes", async (t) => {
    const { database, file, url, adminUrl, role } = await withNote(await onPostgres(t), "one");
    await sqlOn(adminUrl, `create role ${role}_reader; create role ${role}_gone`);
    await sqlOn(
      url,
      `create extension citext; create schema "Au dit"; create schema empty;
       create type mood as enum ('ok'); create type span as range (subtype = float8);
       create domain short as text check (length(value) < 9); create sequence numbers;
       create table "Au dit".seen (id int generated always as identity, who citext, how mood);
       create function "Au dit".see() returns trigger language plpgsql
         as $$ begin insert into "Au dit".seen (who) values ('x'); return null; end $$;
       create trigger see after insert on note execute function "Au dit".see();
       create table parts (n int) partition by range (n);
       create table part partition of parts default;
       create view notes as select text from note; create materialized view m as table notes;
       create aggregate total(int) (sfunc = int4pl, stype = int);
       create text search configuration words (copy = english);
       grant select on notes to ${role}_reader; grant usage on schema empty to ${role}_reader;
       insert into "Au dit".seen (who) values ('Ann'); select setval('numbers', 41)`,
    );
    const before = await schemaOf(url);
    await sqlOn(url, `grant select on m to ${role}_gone`);
    await database.copyTo(file("copy"));
    await sqlOn(adminUrl, `drop owned by ${role}_gone; drop role ${role}_gone`);
    await sqlOn(
      url,
      `create extension hstore; create schema newer; create table newer.t (h hstore);
       alter table note add more int; drop view notes cascade; select setval('numbers', 99)`,
    );
    const after = await schemaOf(url);

    await database.swapIn(file("copy"), file("replaced"));
    expect(await schemaOf(url)).toBe(before);
    const facts = `select nextval('numbers')::int as next, (table m), count(*)::int
      from "Au dit".seen where who = 'ann'`;
    expect(await sqlOn(url, facts)).toEqual([{ next: 42, text: "one", count: 1 }]);
    await database.putBack(file("replaced"));
    expect(await schemaOf(url)).toBe(after);

    await expect(database.tryRestore(file("copy"))).rejects.toThrow(`role "${role}" createdb`);
    await sqlOn(adminUrl, `alter role ${role} createdb`);
    await database.tryRestore(file("copy"));
    const owned = `select from pg_database where datdba = '${role}'::regrole`;
    expect(await sqlOn(adminUrl, owned)).toHaveLength(1);
  });

  test("a dump that fails on the way changes nothing, and fails a trial restore", async (t) => {
    const { database, file, start, adminUrl, role } = await withNote(await onPostgres(t), "aaaa");
    await sqlOn(
      adminUrl,
      `alter role ${role} createdb; alter table note add check (text <> 'bbbb')`,
    );
    await database.copyTo(file("copy"), { forDeduplication: true });
    const whole = readFileSync(file("copy"), "latin1");
    writeFileSync(file("wrong"), whole.replaceAll("\taaaa\t", "\tbbbb\t"), "latin1");
    writeFileSync(file("cut"), whole.slice(0, -200), "latin1");

    await expect(database.tryRestore(file("wrong"))).rejects.toThrow("check constraint");
    await expect(database.swapIn(file("wrong"), file("r"))).rejects.toThrow("check constraint");
    await expect(database.swapIn(file("cut"), file("r"))).rejects.toThrow("pg_restore failed");
    expect(await texts(await start(), "aaaa")).toEqual(["aaaa"]);
  });

  test("a restore waits for other machines to stop, and not for other apps", async (t) => {
    const site = await withNote(await onPostgres(t), "one");
    const { database, file, url } = site;
    await sqlOn(url, `create schema "Shop"; create schema made; create table made.t ()`);
    const DATABASE_URL = `${url}?options=-c%20search_path%3D%22Shop%22`;
    const shop = await withNote(await newSite(t, { DATABASE_URL }), "shop");
    mkdirSync(join(shop.paths.migrations, "1"), { recursive: true });
    writeFileSync(join(shop.paths.migrations, "1/postgres.sql"), "create schema made;");
    await shop.database.copyTo(shop.file("copy"));
    await expect(database.checkFile(shop.file("copy"))).rejects.toThrow("the schema Shop");
    await database.copyTo(file("copy"));

    const sys = await site.start([useQueues]);
    await put(sys, "two");
    await sqlOn(url, "drop table made.t");
    await shop.database.swapIn(shop.file("copy"), shop.file("replaced"));
    expect(await sqlOn(url, "table made.t")).toEqual([]);
    await expect(database.swapIn(file("copy"), file("r"))).rejects.toMatchObject({
      code: "E_BACKUP_IN_USE",
    });
    expect(await texts(sys, "")).toEqual(["one", "two"]);

    await stopSystem(sys);
    await sqlOn(url, `update "Shop".note set text = 'newer'`);
    await database.swapIn(file("copy"), file("r"));
    expect(await sqlOn(url, `select text from "Shop".note`)).toEqual([{ text: "newer" }]);
  });

  test("what another role has in the database is neither copied nor harmed", async (t) => {
    const { database, file, adminUrl } = await withNote(await onPostgres(t), "one");
    await sqlOn(
      adminUrl,
      `create extension pg_buffercache; create table theirs (id serial); create schema private;
       create function answer() returns int return 42; create view private.v as table note`,
    );
    await database.copyTo(file("copy"));
    await expect(database.swapIn(file("copy"), file("r"))).rejects.toThrow("view private.v");
    await sqlOn(adminUrl, "drop view private.v; insert into theirs default values");
    await database.swapIn(file("copy"), file("r"));
    expect(await sqlOn(adminUrl, "select id, answer() from theirs")).toEqual([
      { id: 1, answer: 42 },
    ]);
  });

  test("a table that the app writes but does not own is named as left out", async (t) => {
    const { database, file, adminUrl, role } = await withNote(await onPostgres(t), "one");
    await sqlOn(adminUrl, `create table lent (n int); grant insert on lent to ${role}`);
    const said = vi.spyOn(console, "error");
    await database.copyTo(file("copy"));
    expect(said).toHaveBeenCalledWith(expect.stringContaining("leaves out public.lent,"));
    said.mockRestore();
  });

  test("the mark changes with a sequence or a definition", async (t) => {
    const { database, url } = await withNote(await onPostgres(t), "one");
    await sqlOn(url, "create sequence numbers; create function f() returns int return 1");
    for (const change of [
      "select nextval('numbers')",
      "create or replace function f() returns int return 2",
      "alter table note add more int default 1",
      "create index on note (more)",
    ]) {
      const before = await database.changeMark();
      await sqlOn(url, "vacuum analyze");
      expect(await database.changeMark()).toBe(before);
      await sqlOn(url, change);
      expect(await database.changeMark(), change).not.toBe(before);
    }
  });

  test("a document's table is in the dump even if another role owns it", async (t) => {
    const { database, file, adminUrl, role } = await withNote(await onPostgres(t), "precious");
    await sqlOn(adminUrl, `alter table note owner to postgres; grant all on note to ${role}`);
    await database.copyTo(file("copy"));
    await sqlOn(adminUrl, "delete from note");
    await database.swapIn(file("copy"), file("r"));
    expect(await sqlOn(adminUrl, "select text from note")).toEqual([{ text: "precious" }]);
  });

  test("behind a pooler a dump needs a direct URL, to the same database", async (t) => {
    const { adminUrl } = await newDatabase(server.url);
    const pooler = await startPgBouncer(adminUrl);
    t.onTestFinished(pooler.stop);
    const open = (direct) => newSite(t, { DATABASE_URL: pooler.url, BACKUP_DATABASE_URL: direct });
    const copy = async (direct) => {
      const site = await open(direct);
      await site.database.copyTo(site.file("copy"));
      return site;
    };
    await withNote(await open(""), "one");
    await expect(copy("")).rejects.toThrow("BACKUP_DATABASE_URL");
    await expect(copy(server.url)).rejects.toThrow("another server, database or schema");
    const { database, file, start } = await copy(adminUrl);
    await database.changeMark();
    await database.swapIn(file("copy"), file("r"));
    expect(await texts(await start(), "one")).toEqual(["one"]);
  });

  test("a dump by hand of the first release's database is restored to an empty one", async (t) => {
    const old = await newDatabase(server.url);
    const stored = gunzipSync(readFileSync("scripts/formats/0.1.0/postgres.sql.gz"));
    await sqlOn(old.adminUrl, String(stored).replace("SET transaction_timeout = 0;", ""));
    const { database, file, url } = await onPostgres(t);
    const args = ["--format=custom", `--file=${file("old")}`];
    await outputOf("pg_dump", args, loginVariables(old.adminUrl));
    await database.checkFile(file("old"));
    expect(await database.fileRecordsIn(file("old"))).toEqual([]);
    await database.swapIn(file("old"), file("r"));
    expect(existsSync(file("r"))).toBe(false);
    expect(await sqlOn(url, "select title from thing")).toEqual([{ title: "second" }]);
  });
});

test("a deploy takes a dump, and goes on if pg_dump is too old or absent", async (t) => {
  const said = vi.spyOn(console, "error").mockImplementation(() => {});
  t.onTestFinished(() => said.mockRestore());
  const site = await withNote(await onPostgres(t), "one");
  await snapshotForDeploy(site);
  expect(said.mock.lastCall[0]).toMatch(/Took a snapshot.*deploy-.*\.dump/);

  const newer = await startPostgres();
  const hosted = await withNote(await newSite(t, { DATABASE_URL: newer.url }), "one");
  await snapshotForDeploy(hosted).finally(newer.stop);
  expect(said.mock.lastCall[0]).toMatch(/no snapshot.*too old.*postgresql-client-N/s);

  vi.stubEnv("PATH", "/nowhere");
  await snapshotForDeploy(site).finally(vi.unstubAllEnvs);
  expect(said.mock.lastCall[0]).toMatch(/no snapshot.*\.\/task setup/s);
  expect([...listBackups(site), ...listBackups(hosted)]).toHaveLength(1);
});
