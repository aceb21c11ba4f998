import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, describe, expect, test } from "vitest";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";
import { stopSystem } from "../../../system/lifecycle.ts";
import { testSystem } from "../../../test/system.ts";
import { failure } from "../../db.fixture.ts";
import { history, lookup, op, submitTx, transact } from "../../index.ts";
import { acquireLease } from "../../store/lease.ts";
import { execute, query } from "../../store/sql.ts";
import { hostedDatabase, item, sqlAt } from "./hosted.fixture.ts";

const server = await startPostgres();
afterAll(server.stop);

const odd = {
  extra_float_digits: -3,
  timezone: "'Asia/Kathmandu'",
  datestyle: "'SQL, DMY'",
  intervalstyle: "sql_standard",
  bytea_output: "escape",
  client_encoding: "LATIN1",
  standard_conforming_strings: "off",
  backslash_quote: "off",
  array_nulls: "off",
  transform_null_equals: "on",
  quote_all_identifiers: "on",
  default_transaction_isolation: "serializable",
  default_transaction_deferrable: "on",
  synchronous_commit: "off",
  search_path: "shadow, pg_catalog, public",
};
const makeOdd = (db, target) =>
  db.admin(
    Object.entries(odd)
      .map(([name, value]) => `alter ${target} set ${name} = ${value}`)
      .join(";"),
  );
const makeShadow = (db) =>
  sqlAt(
    db.url,
    `create schema shadow;
    create function shadow.lower(text) returns text return 'shadowed'`,
  );

/** Each setting would change one of these. */
const probe = String.raw`select 0.1::float8 + 0.2::float8 as sum, to_timestamp(0)::text as time,
  to_timestamp(86400) as date, '01/02/2020'::date::text as day,
  interval '1 day 2 hours'::text as span,
  'é😀'::bytea::text as bytes, 'é😀' as text, 'a\nb' as slash,
  E'\'' as quote, '{NULL}'::text[] as list,
  null::int = null as same, 'item'::regclass::text as name, lower('A'),
  current_setting('synchronous_commit') as durable`;
const expected = {
  sum: 0.1 + 0.2,
  time: "1970-01-01 00:00:00+00",
  date: new Date(86_400_000),
  day: "2020-01-02",
  span: "1 day 02:00:00",
  bytes: "\\xc3a9f09f9880",
  text: "é😀",
  slash: String.raw`a\nb`,
  quote: "'",
  list: [null],
  same: null,
  name: "item",
  lower: "a",
  durable: "on",
};

async function expectSameValues(ctx) {
  const id = crypto.randomUUID();
  const ratio = Math.PI / 3e-7;
  await submitTx(ctx, [op.put(item, { id, name: "a", ratio })]);
  await submitTx(ctx, [op.update(item, id, { name: String.raw`é😀\'` })]);
  const stored = { id, name: String.raw`é😀\'`, ratio };
  expect(await lookup(ctx, item, { id })).toEqual(stored);
  expect(JSON.stringify(await history(ctx, item, id))).toContain(String(ratio));
  expect(await query(ctx, probe)).toEqual([expected]);
  expect(await transact(ctx, (tx) => query(tx, probe))).toEqual([expected]);
  const level = "select current_setting('transaction_isolation') as level";
  expect(await query(ctx, level)).toEqual([{ level: "read committed" }]);
}

const routes = {
  directly: async (db) => db.url,
  "through PgBouncer": async (db) => (await db.pooler()).url,
};
const endConnections = (db) =>
  db.admin(
    `select pg_terminate_backend(pid, 5000) from pg_stat_activity where usename = '${db.name}'`,
  );

describe.for(Object.keys(routes))("%s", (route) => {
  test.for(["role", "database"])("the settings of a %s change no value", async (level, context) => {
    const db = await hostedDatabase(server.url, context);
    await stopSystem(await db.start());
    await makeShadow(db);
    await makeOdd(db, `${level} ${db.name}`);
    const ctx = await db.start(await routes[route](db));
    await expectSameValues(ctx);

    await ctx.store.database.engine.heartbeats.write("someone", 2 ** 45);
    expect(await ctx.store.database.engine.heartbeats.read("someone")).toBe(2 ** 45);
    await query(ctx, "vacuum item");
    await query(ctx, "select 1; select 2");
    expect((await failure(query(ctx, "select 1 / 0"))).code).toBe("E_DB_QUERY");
    expect(await query(ctx, probe)).toEqual([expected]);
    expect(ctx.lines).toEqual([]);
  });

  test("nor do those of the server after a failover", async (context) => {
    const db = await hostedDatabase(server.url, context);
    const ctx = await db.start(await routes[route](db));
    await expectSameValues(ctx);
    await makeShadow(db);
    await makeOdd(db, `role ${db.name}`);
    await endConnections(db);
    await sleep(1100);
    await expectSameValues(ctx);
  });

  test("a read of a server that is set well is one statement", async (context) => {
    const db = await hostedDatabase(server.url, context);
    await db.admin(`alter role ${db.name} set timezone = 'Etc/UTC'`);
    const network = await db.proxy(await routes[route](db));
    const ctx = await db.start(network.url);
    const [reads, settings] = [network.count("select 7"), network.count("set local")];
    for (let count = 0; count < 20; count++) await query(ctx, "select 7");
    expect([reads(), settings()]).toEqual([20, 0]);
  });

  test("the URL can choose a time zone and a timeout, but not to round", async (context) => {
    const db = await hostedDatabase(server.url, context);
    const options = encodeURIComponent("-c TimeZone=Asia/Tokyo -c extra_float_digits=0");
    const ctx = await db.start(
      `${await routes[route](db)}?options=${options}&statement_timeout=9000`,
    );
    const sql = `select current_setting('timezone') as zone,
      current_setting('statement_timeout') as timeout,
      0.1::float8 + 0.2::float8 as sum`;
    const chosen = [{ zone: "Asia/Tokyo", timeout: "9s", sum: 0.1 + 0.2 }];
    expect([await query(ctx, sql), await transact(ctx, (tx) => query(tx, sql))]).toEqual([
      chosen,
      chosen,
    ]);
  });

  test("the URL can hold a setting that only a login may choose", async (context) => {
    const db = await hostedDatabase(server.url, context);
    const options = encodeURIComponent("-c ignore_system_indexes=off -c work_mem=5MB");
    const ctx = await db.start(`${await routes[route](db)}?options=${options}`);
    expect(await query(ctx, "show work_mem")).toEqual([{ work_mem: "5MB" }]);
    await expectSameValues(ctx);
  });

  test("as a replica's session, a write is logged or the start is refused", async (context) => {
    const db = await hostedDatabase(server.url, context);
    await db.admin(`alter role ${db.name} set session_replication_role = replica`);
    const url = await routes[route](db);
    expect((await failure(db.start(url))).message).toContain("session_replication_role = replica");
    await db.admin(`grant set on parameter session_replication_role to ${db.name}`);
    await expectSameValues(await db.start(url));
  });

  test("a transact's timeout stops its statement", async (context) => {
    const db = await hostedDatabase(server.url, context);
    const ctx = await db.start(await routes[route](db));
    const endless = transact(ctx, (tx) => query(tx, "select pg_sleep(600)"), {
      timeoutSeconds: 0.3,
    });
    expect((await failure(endless)).code).toBe("E_TX_TIMEOUT");
    const selectSleeping = "select from pg_stat_activity where wait_event = 'PgSleep'";
    await expect.poll(() => db.admin(selectSleeping)).toEqual([]);
  });

  test("the server's timeouts stand, with errors that name them", async (context) => {
    const db = await hostedDatabase(server.url, context);
    await db.admin(`alter role ${db.name} set statement_timeout = 500;
      alter role ${db.name} set idle_in_transaction_session_timeout = 500`);
    const ctx = await db.start(await routes[route](db));
    expect((await failure(query(ctx, "select pg_sleep(5)"))).message).toContain(
      "statement timeout",
    );
    async function dawdle(tx) {
      await query(tx, "select 1");
      await sleep(1000);
      await query(tx, "select 1");
    }
    const error = await failure(transact(ctx, dawdle));
    expect(error).toMatchObject({
      code: "E_DB_UNAVAILABLE",
      message: expect.stringContaining("idle"),
    });

    const migration = await ctx.store.database.engine.begin("schema");
    await migration.script("select pg_sleep(0.7)");
    await migration.commit();
  });
});

test("what the login has set stays as it is", async (context) => {
  const db = await hostedDatabase(server.url, context);
  const options = encodeURIComponent("-c log_connections=off -c temp_tablespaces=pg_default,b");
  const ctx = await db.start(`${db.adminUrl}?options=${options}`);
  expect(await query(ctx, "show temp_tablespaces")).toEqual([{ temp_tablespaces: "pg_default,b" }]);
});

test("a change to the server's file does not reach open connections", async (context) => {
  const db = await hostedDatabase(server.url, context);
  const ctx = await db.start();
  async function configure(sql) {
    await db.admin(sql);
    await db.admin("select pg_reload_conf()");
  }
  context.onTestFinished(() => configure("alter system reset all"));
  await configure("alter system set extra_float_digits = 0");
  await expect
    .poll(() => db.admin("show extra_float_digits"))
    .toEqual([{ extra_float_digits: "0" }]);
  await expectSameValues(ctx);
});

test("a database that takes no writes says so, and takes them again when it may", async (context) => {
  const db = await hostedDatabase(server.url, context);
  const ctx = await db.start();
  await db.admin(`alter role ${db.name} set default_transaction_read_only = on`);
  await endConnections(db);
  await expect.poll(() => query(ctx, "select 1")).toHaveLength(1);
  const put = () => submitTx(ctx, [op.put(item, { name: "a" })]);
  expect(await failure(put())).toMatchObject({
    status: 503,
    message: expect.stringContaining("no writes"),
  });
  await db.admin(`alter role ${db.name} reset all`);
  await put();
});

describe("the app's tables are found again", () => {
  const changes = {
    "a schema with the role's name": (name) => `create schema authorization ${name}`,
    "an empty search path": (name) => `alter role ${name} set search_path = ''`,
    "a search path that leaves them out": (name) =>
      `create schema other authorization ${name}; alter role ${name} set search_path = other`,
  };
  test.for(Object.keys(changes))("after %s", async (change, context) => {
    const db = await hostedDatabase(server.url, context);
    const running = await db.start();
    await submitTx(running, [op.put(item, { name: "a" })]);
    await db.admin(changes[change](db.name));
    for (const ctx of [running, await db.start(), await db.start((await db.pooler()).url)]) {
      expect(await ctx.db.select().from(item)).toHaveLength(1);
    }
    expect(await db.admin("select schemaname from pg_tables where tablename = 'item'")).toEqual([
      { schemaname: "public" },
    ]);
  });

  test("but another role's app is not taken for this one", async (context) => {
    const db = await hostedDatabase(server.url, context);
    await submitTx(await db.start(db.adminUrl), [op.put(item, { name: "a" })]);
    await db.admin(`create schema authorization ${db.name};
      grant all on all tables in schema public to ${db.name}`);
    expect(await (await db.start()).db.select().from(item)).toEqual([]);
  });
});

describe("in a database whose encoding is not UTF8", () => {
  const inEncoding = (name, context) =>
    hostedDatabase(server.url, context, `encoding '${name}' template template0`);

  test("text is stored as it is, or refused", async (context) => {
    const ctx = await (await inEncoding("LATIN1", context)).start();
    expect(ctx.lines).toEqual([expect.stringMatching(/^warn: .*LATIN1, not UTF8/)]);
    await submitTx(ctx, [op.put(item, { name: "é" })]);
    const refusal = await failure(submitTx(ctx, [op.put(item, { name: "😀" })]));
    expect(refusal.message).toContain("LATIN1");
    expect(await ctx.db.select().from(item)).toMatchObject([{ name: "é" }]);
  });

  test("no app is begun if that would alter text", async (context) => {
    const db = await inEncoding("EUC_JP", context);
    expect(await sqlAt(db.url, "select '¦' as text")).toEqual([{ text: "￤" }]);
    expect((await failure(db.start())).message).toContain("EUC_JP, not UTF8");
  });
});

test.for([{}, { ignore_startup_parameters: "options" }])(
  "test systems keep apart through a PgBouncer with %j",
  async (settings, context) => {
    const db = await hostedDatabase(server.url, context);
    const { url } = await db.pooler(db.url, { default_pool_size: 2, ...settings });
    async function runTest(name) {
      await using app = await testSystem({
        schema: { item },
        features: [],
        env: { DATABASE_URL: url },
      });
      await submitTx(app, [op.put(item, { name })]);
      await execute(app, "update item set ratio = 1");
      await (await acquireLease(app, "one")).release();
      await app.settle();
      expect(await app.db.select().from(item)).toMatchObject([{ name, ratio: 1 }]);
    }
    await Promise.all(["a", "b", "c"].map(runTest));
    expect(await db.admin("select from pg_tables where tableowner <> 'postgres'")).toEqual([]);
    expect(await sqlAt(url, "show search_path")).toEqual([{ search_path: '"$user", public' }]);
  },
);
