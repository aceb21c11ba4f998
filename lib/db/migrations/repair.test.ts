import { expect, test } from "vitest";
import { z } from "zod";
import { damageInDatabase } from "../../cli/db/need-for-repair.ts";
import { failure, onPostgres, startDb } from "../db.fixture.ts";
import { databaseLocation, openEngine } from "../engines/location.ts";
import { doc, history, op, ref, submitTx } from "../index.ts";
import { statementBreak } from "./marks.ts";
import { app, reload, structureOf } from "./migrations.fixture.ts";

const text = z.string();

function shop({ onDelete = "restrict", unique = ["email"], fields = {} } = {}) {
  const user = doc("user", { id: text, email: text, on: z.boolean(), ...fields }, { unique });
  return { user, bill: doc("bill", { id: text, userId: ref(user, { onDelete }) }) };
}

/** Changes the tables behind the back of the migrations. */
async function tamper(ctx, sql) {
  const engine = await openEngine(databaseLocation(ctx));
  const tx = await engine.begin("schema");
  await tx.script(sql);
  await tx.commit();
  await engine.close();
}

/** What a stale rebuild leaves. */
const staleTables = onPostgres
  ? `drop index user_email_key;
     alter table "user" alter email drop not null, alter "on" type text using "on"::int;
     alter table bill drop constraint "bill_userId_fkey", drop constraint bill_pkey,
       add foreign key ("userId") references "user" on delete cascade`
  : `create table a (id text primary key not null, email text, "on" text not null);
     insert into a select * from user; drop table user; alter table a rename to user;
     create table b (id text not null, userId text not null references user (id) on delete cascade);
     insert into b select * from bill; drop table bill; alter table b rename to bill;
     create index bill_userId_idx on bill (userId)`;

async function damaged(start = "prod") {
  const project = await app();
  const schema = shop();
  const first = await project.release(schema);
  await submitTx(first, [
    op.put(schema.user, { id: "u", email: "a@example.com", on: true }),
    op.put(schema.bill, { id: "b", userId: "u" }),
  ]);
  await tamper(first, staleTables);
  const ctx = await project[start](schema);
  await submitTx(ctx, [op.put(schema.user, { id: "v", email: "a@example.com", on: false })]);
  return { ...project, schema, ctx };
}

test.each(["prod", "dev"])(
  "in %s a damaged database opens, says what differs, and is repaired",
  async (env) => {
    const { schema, ctx, warnings, generate, [env]: start } = await damaged(env);
    await start(schema);
    expect(String(warnings)).not.toContain("needs a migration");
    for (const words of [
      "the unique key user_email_key on user (email) is missing",
      "user.email is not required",
      "user.on has the type text",
      "bill.id should be the primary key",
      'bill.userId has a ref to user with onDelete "cascade", and should have a ref to user with onDelete "restrict"',
      "db generate --repair",
    ]) {
      expect(warnings.at(-1)).toContain(words);
    }

    expect(await generate(schema, { damage: await damageInDatabase(ctx) })).toMatch(/repair$/);
    expect(await damageInDatabase(ctx)).toEqual([]);
    expect((await failure(start(schema))).message).toContain(
      '{ email: "a@example.com" } is in 2 rows',
    );
    await ctx.db.run(`update "user" set email = null where id = 'v'`);
    expect((await failure(start(schema))).message).toContain('user with id "v" has no email');
    await ctx.db.run(`update "user" set email = 'b@example.com' where id = 'v'`);

    warnings.length = 0;
    const repaired = await start(schema);
    expect(warnings).toEqual([]);
    expect(await structureOf(repaired)).toEqual(await structureOf(await startDb(schema)));
    expect(
      await repaired.db.select({ on: schema.user.on }).from(schema.user).orderBy(schema.user.id),
    ).toEqual([{ on: true }, { on: false }]);
    expect((await history(repaired, schema.user, "v"))[0].doc.on).toBe(false);
    expect((await failure(submitTx(repaired, [op.delete(schema.user, "u")]))).code).toBe(
      "E_TX_REF",
    );
    expect(await damageInDatabase(repaired)).toEqual([]);
  },
);

test("damage does not stop a migration that has nothing to do with it", async () => {
  const { release, warnings } = await damaged();
  const ctx = await release(shop({ fields: { plan: text } }), { fill: ["user.plan=free"] });
  expect(await ctx.db.values('select plan from "user"')).toEqual([["free"], ["free"]]);
  expect(warnings.at(-1)).toContain("user_email_key");
});

test("a stale rebuild in release 0.1.0's migrations calls for one repair, which harms nothing", async () => {
  const { generate, makeOlder, edit, prod, release, warnings } = await app();
  makeOlder(await generate(shop({ onDelete: "cascade" })));
  const schema = shop();
  const name = await generate(schema);
  makeOlder(name);
  expect(await generate(schema)).toBeUndefined();

  // As if the rebuild came from a branch that lacked the index.
  edit(name, (sql) => sql.replace(/CREATE INDEX.*/, ""));
  const before = await structureOf(await prod(schema));
  const lines = [];
  expect(await structureOf(await release(schema, { report: (line) => lines.push(line) }))).toEqual(
    before,
  );
  expect(lines).toEqual([expect.stringMatching(/^repair: .*bill_userId_idx.* is missing/)]);
  expect(await generate(schema)).toBeUndefined();
  expect(warnings).toEqual([]);
});

test("a reason that both the files and the database give is reported once", async () => {
  const { generate, makeOlder, edit, prod } = await app();
  makeOlder(await generate(shop({ onDelete: "cascade" })));
  const name = await generate(shop());
  makeOlder(name);
  edit(name, (sql) => sql.replace(/CREATE INDEX.*/, ""));
  const ctx = await prod(shop());
  await tamper(ctx, 'drop index "bill_userId_idx"');
  const lines = [];
  const damage = await damageInDatabase(ctx);
  await generate(shop(), { damage, report: (line) => lines.push(line) });
  expect(lines).toEqual([expect.stringContaining("bill_userId_idx")]);
});

const keyOnEmail = /(CREATE UNIQUE INDEX.*\()(.email.)\)/;
const thenOwn = (own) => (sql) => `${sql}\n${statementBreak}\n${own}`;
const edits = {
  "a key on an expression": (sql) => sql.replace(keyOnEmail, "$1lower($2))"),
  "a key with a condition": (sql) => sql.replace(keyOnEmail, "$& WHERE email <> ''"),
  "a key that is made again": thenOwn(
    'drop index user_email_key; create unique index user_email_key on "user" (email, "on")',
  ),
  "an index that is dropped": thenOwn('DROP INDEX "bill_userId_idx";'),
  "a type": (sql) => sql.replace(/(.email.) text( collate "C")?/, "$1 varchar(80)"),
  "an onDelete": (sql) => sql.replace("ON DELETE no action", "ON DELETE cascade"),
  "a field that is not required": (sql, engine) =>
    engine === "sqlite"
      ? sql.replace("`email` text NOT NULL", "`email` text")
      : thenOwn('alter table "user" alter email drop not null')(sql),
};

test.each(Object.keys(edits))("%s in the SQL is neither reported nor repaired", async (what) => {
  const { generate, edit, prod, dev, release, warnings } = await app();
  const schema = shop();
  edit(await generate(schema), edits[what]);
  const ctx = await prod(schema);
  const edited = await structureOf(ctx);
  expect(edited).not.toEqual(await structureOf(await startDb(schema)));
  expect(await damageInDatabase(ctx)).toEqual([]);
  expect(await structureOf(await release(schema, { damage: ["asked for"] }))).toEqual(edited);
  await dev(schema);
  expect(warnings).toEqual([]);
});

test("an edited rebuild from release 0.1.0 calls for no repair", async () => {
  const { generate, makeOlder, edit, prod, warnings } = await app();
  makeOlder(await generate(shop({ fields: { bio: text } })));
  const schema = shop({ fields: { bio: text.optional() } });
  const name = await generate(schema);
  makeOlder(name);
  edit(name, (sql) => edits["a type"](edits["a key on an expression"](sql)));
  expect(
    await generate(schema, { damage: await damageInDatabase(await prod(schema)) }),
  ).toBeUndefined();
  expect(warnings).toEqual([]);
});

test("an edited key that is lost is damage, and one that the schema drops needs a migration", async () => {
  const { generate, edit, prod, warnings } = await app();
  edit(await generate(shop()), edits["a key on an expression"]);
  const ctx = await prod(shop({ unique: [] }));
  expect(warnings).toEqual([expect.stringMatching(/needs a migration.*user_email_key/)]);
  await tamper(ctx, "drop index user_email_key");
  expect(await damageInDatabase(ctx)).toEqual([expect.stringMatching(/user_email_key.*missing/)]);
});

test("what was made by hand is no damage, but a key that came back is", async () => {
  const { release, prod, warnings } = await app();
  await release(shop());
  const schema = shop({ unique: [] });
  const ctx = await release(schema);
  await tamper(
    ctx,
    `create table notes (n text); create index user_on_idx on "user" ("on");
     alter table bill add column note text`,
  );
  await prod(schema);
  expect(warnings).toEqual([]);

  await tamper(ctx, 'create unique index user_email_key on "user" (email)');
  await prod(schema);
  expect(warnings).toEqual([
    expect.stringContaining("user_email_key on user (email) should not be"),
  ]);
  const structure = String(await structureOf(await release(schema, { damage: ["asked for"] })));
  expect(structure).toContain("user_on_idx");
  expect(structure).not.toContain("user_email_key");
});

test.each(["prod", "dev"])(
  "in %s, a changed ref or a removed key asks for a migration",
  async (env) => {
    const { generate, warnings, [env]: start } = await app();
    await generate(shop());
    await start(shop({ onDelete: "cascade", unique: [] }));
    expect(warnings).toEqual([expect.stringMatching(/^The schema needs a migration/)]);
    expect(warnings[0]).toContain("bill.userId");
    expect(warnings[0]).toContain("user_email_key");
  },
);

test("dev follows a changed ref or a removed key where no migration has made them", async () => {
  const { dev, warnings } = await app();
  const ctx = await dev(shop());
  const put = (id) => op.put(ctx.schema.user, { id, email: "a", on: true });
  await submitTx(ctx, [put("u"), op.put(ctx.schema.bill, { id: "b", userId: "u" })]);
  await reload(ctx, shop({ onDelete: "cascade", unique: [] }));
  await submitTx(ctx, [put("v"), op.delete(ctx.schema.user, "u")]);
  expect(await ctx.db.$count(ctx.schema.bill)).toBe(0);
  expect(warnings).toEqual([]);
});

test("with no migrations, an older release leaves a newer one's unique key alone", async () => {
  const { prod } = await app();
  const newer = await prod(shop());
  await prod(shop({ unique: [] }));
  const put = (id) => op.put(newer.schema.user, { id, email: "a", on: true });
  expect((await failure(submitTx(newer, [put("u"), put("v")]))).code).toBe("E_TX_UNIQUE");
});

test.each([
  ["a migration", true, true, "run the migration again"],
  ["a first migration", false, true, "run the migration again"],
  ["dev", true, false, "Take the key out of the schema"],
])("a unique key over duplicates, by %s, lists some", async (_, hasInitial, migrates, advice) => {
  const { generate, dev, prod } = await app();
  const fields = { pin: text.meta({ secret: true }).optional() };
  const first = shop({ unique: [], fields });
  if (hasInitial) await generate(first);
  const ctx = await dev(first);
  const put = (id, email, pin) => op.put(first.user, { id, email, pin, on: true });
  await submitTx(ctx, [
    ...[..."abcdefg"].flatMap((email) => [1, 2].map((n) => put(email + n, email, "hunter2"))),
    put("c3", "c", "hunter2"),
    ...[1, 2, 3, 4].map((n) => put(`none${n}`, "none")),
  ]);

  const second = shop({ unique: [["email", "pin"]], fields });
  if (migrates) await generate(second);
  const error = await failure((migrates ? prod : dev)(second));
  expect(error.message).toContain(
    'duplicates:\n  { email: "c", pin: [secret] } is in 3 rows, with ids such as "c1" and "c3"',
  );
  expect(error.message.match(/ is in /g)).toHaveLength(5);
  expect(error.message).toContain(advice);
  expect(`${error.message} ${error.cause?.message}`).not.toMatch(/hunter2|none/);
  const [query] = /select .*/.exec(error.message);
  expect(await ctx.db.values(query)).toHaveLength(7);
});
