import { afterAll, expect, test } from "vitest";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";
import { app } from "../../migrations/migrations.fixture.ts";
import { found, post, putTitles } from "../../search/search.fixture.ts";
import { hostedDatabase, item, sqlAt } from "./hosted.fixture.ts";

// Roles belong to a whole server, so these tests have one to themselves.
const server = await startPostgres();
afterAll(server.stop);
await sqlAt(server.url, "create role anon; create role authenticated; create role reports");

/** An app on a database whose defaults, like Supabase's, give the API roles each new table. */
async function hostedApp(context, privileges = "all") {
  const db = await hostedDatabase(server.url, context);
  const hosted = await app(db.url);
  const sql = (text) => sqlAt(hosted.url, text);
  await sql(`alter default privileges grant ${privileges} on tables to anon, authenticated;
    alter default privileges grant ${privileges} on sequences to anon, authenticated;
    alter default privileges grant select on tables to reports`);
  const [{ schema }] = await sql("select current_schema() as schema");
  await sql(`grant usage on schema ${schema} to public`);

  /** Each table, view and sequence that a role may read or write. */
  async function openTo(role) {
    const rows = await sql(`select relname from pg_class
      where relnamespace = '${schema}'::regnamespace and case when relkind = 'S'
        then has_sequence_privilege('${role}', oid, 'select, usage, update')
        else relkind <> 'i'
          and has_table_privilege('${role}', oid, 'select, insert, update, delete') end`);
    return rows.map(({ relname }) => relname).sort();
  }
  const grantAsBefore = () =>
    sql(`grant ${privileges} on all tables in schema ${schema} to anon, authenticated;
      grant ${privileges} on all sequences in schema ${schema} to anon, authenticated`);
  return { ...hosted, sql, openTo, grantAsBefore };
}

const custom = `create table tally (id serial primary key, secret text);
  -- create table theirs
  create view "Names" as select name from item;`;

test.for(["all", "select"])(
  "new tables are closed, where the default is %s",
  async (privileges, context) => {
    const { release, prod, handWritten, openTo, warnings } = await hostedApp(context, privileges);
    await release({ item });
    handWritten(
      "99990101000000_custom",
      `${custom} do $$ begin create table made (n int); end $$;`,
    );
    await prod({ item });
    expect([await openTo("anon"), await openTo("authenticated")]).toEqual([[], []]);
    expect(await openTo("reports")).toEqual(
      expect.arrayContaining(["item", "tally", "_bothy_log"]),
    );
    expect(warnings).toEqual([]);
  },
);

test.for(["all", "select"])(
  "old tables that were given %s are closed, and a stranger's left",
  async (privileges, context) => {
    const { release, prod, handWritten, sql, openTo, grantAsBefore, warnings } = await hostedApp(
      context,
      privileges,
    );
    await release({ item });
    handWritten("99990101000000_custom", custom);
    await prod({ item });
    await sql("create table theirs (n int)");
    await grantAsBefore();
    await prod({ item });
    await prod({ item });
    expect([await openTo("anon"), await openTo("authenticated")]).toEqual([["theirs"], ["theirs"]]);
    expect(warnings).toEqual([
      expect.stringMatching(/^Took back the grants of anon, authenticated/),
    ]);
  },
);

test("grants that someone chose stay", async (context) => {
  const { release, prod, handWritten, sql, openTo } = await hostedApp(context);
  await release({ item });
  handWritten(
    "99990101000000_custom",
    `${custom}
    grant select on "Names" to anon;
    grant select (id) on tally to anon;
    create table guarded (n int);
    alter table guarded enable row level security;`,
  );
  await prod({ item });
  await sql("grant select, insert on item to authenticated");
  await prod({ item });
  expect(await openTo("anon")).toEqual(["Names", "guarded"]);
  expect(await openTo("authenticated")).toEqual(["guarded", "item"]);
  const may = await sql(`select has_table_privilege('anon', '"Names"', 'delete') as "delete",
    has_column_privilege('anon', 'tally', 'id', 'select') as id,
    has_column_privilege('anon', 'tally', 'secret', 'select') as secret`);
  expect(may).toEqual([{ delete: false, id: true, secret: false }]);
});

/** Migrations, and what they leave open to `anon`. HOME stands for the app's schema. */
const histories = {
  "a table of the same name in another schema": [
    ["create view api.item as select 1; grant select on api.item to anon"],
    [],
  ],
  "all tables of another schema": [["grant select on all tables in schema api to anon"], []],
  "a name that another search path finds": [
    [
      `create view api.item as select 1; set local search_path = api;
      grant select on item to anon; set local search_path = HOME; grant select on tally to anon`,
    ],
    ["tally"],
  ],
  "all functions": [["grant all on all functions in schema HOME to anon"], []],
  "a schema with a table's name": [["create schema item; grant all on schema item to anon"], []],
  "all sequences": [["grant all on all sequences in schema HOME to anon"], ["tally_id_seq"]],
  "a table with its schema": [['grant select on table "HOME".item to anon'], ["item"]],
  "all tables, before others are made": [
    [
      "grant select on all tables in schema api, HOME to anon; create table later (id serial)",
      "create table latest (); do $$ begin create table unseen (); end $$",
    ],
    ["Names", "item", "tally"],
  ],
  "a table that is made anew": [
    [
      "create table a (); create table b (); grant select on a, b to anon",
      "drop table a, b; create table a (); create table if not exists b ()",
    ],
    [],
  ],
  "what is then renamed or replaced": [
    [
      'grant select on tally, "Names" to anon',
      `alter table tally rename to score; create table tally ();
      create or replace view "Names" as select name from item`,
    ],
    ["Names", "score"],
  ],
  "what is then revoked": [
    [
      "grant select on item, tally to anon",
      `revoke all on item from anon cascade; revoke grant option for select on tally from anon;
      grant all on item to anon; revoke select, insert, update, delete on item from anon`,
    ],
    ["tally"],
  ],
};

test.for(Object.keys(histories))("a grant on %s opens no more", async (name, context) => {
  const [migrations, open] = histories[name];
  const { release, prod, handWritten, sql, openTo, grantAsBefore } = await hostedApp(context);
  const [{ home }] = await sql("select current_schema() as home");
  await release({ item });
  await grantAsBefore();
  for (const [index, text] of [`${custom} create schema api`, ...migrations].entries()) {
    handWritten(`9999010100000${index}_custom`, `${text.replaceAll("HOME", home)};`);
  }
  await prod({ item });
  expect(await openTo("anon")).toEqual(open);

  await grantAsBefore();
  await prod({ item });
  // Once it is old, a table that no statement names cannot be told from a stranger's.
  expect((await openTo("anon")).filter((table) => table !== "unseen")).toEqual(open);
});

test("a stranger's table is not taken for its namesake in another schema", async (context) => {
  const { release, prod, handWritten, sql, openTo } = await hostedApp(context);
  await release({ item });
  await sql("create table theirs (n int)");
  handWritten("99990101000000_custom", "create schema api; create table api.theirs ();");
  await prod({ item });
  expect(await openTo("anon")).toEqual(["theirs"]);
});

test("a grant to everyone is warned of", async (context) => {
  const { release, sql, warnings } = await hostedApp(context);
  await sql("alter default privileges grant select on tables to public");
  await release({ item });
  expect(warnings).toEqual([expect.stringContaining("can be read by anon, authenticated")]);
});

test("a search index is closed, also when it is made again after the start", async (context) => {
  const { release, sql, openTo } = await hostedApp(context);
  const ctx = await release({ post });
  expect(await openTo("anon")).toEqual([]);
  await sql("delete from _bothy_search");
  await putTitles(ctx, { a: "red" });
  expect(await found(ctx, "red")).toEqual(["a"]);
  expect(await openTo("anon")).toEqual([]);
});
