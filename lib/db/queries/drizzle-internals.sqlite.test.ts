import { eq, max, SQL, sql } from "drizzle-orm";
import { pgSchema } from "drizzle-orm/pg-core";
import {
  alias,
  integer,
  QueryBuilder,
  SQLiteAsyncDialect,
  sqliteTable,
  sqliteView,
  text,
} from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import {
  changeSelections,
  clausesOf,
  DrizzleDatabase,
  DrizzleSelect,
  DrizzleSession,
  declaredAliasesOf,
  decoderOf,
  defaultDecoder,
  identityOf,
  inlinesParams,
  isAlias,
  isSubqueryColumn,
  newSelectBuilder,
  partsOf,
  pathOf,
  realNameOf,
} from "./drizzle-internals.ts";

const pet = sqliteTable("pet", { id: text(), age: integer() });
const toy = sqliteTable("toy", { petId: text() });
const dialect = new SQLiteAsyncDialect();

/** A session whose queries answer with the name of the method that was called. */
class RecordingSession extends DrizzleSession {
  dialect = dialect;
  last;
  prepareQuery(query, selected, method) {
    this.last = {
      query,
      selected,
      getQuery: () => query,
      execute: async () => `execute as ${method}`,
      run: async () => "run",
      all: async () => "all",
      get: async () => "get",
      values: async () => [[7]],
    };
    return this.last;
  }
  transaction = (fn) => fn("the transaction's db");
}

function newDb() {
  const session = new RecordingSession();
  return { session, db: new DrizzleDatabase("async", dialect, session) };
}

test("every kind of query reaches the session, and calls the method that we expect", async () => {
  const { db, session } = newDb();
  expect(db.session).toBe(session);
  const cases = [
    [db.select().from(pet), "all"],
    [db.select().from(pet).get(), "get"],
    [db.select().from(pet).values(), [[7]]],
    [db.select().from(pet).prepare().execute(), "execute as all"],
    [db.insert(pet).values({ id: "a" }), "run"],
    [db.insert(pet).values({ id: "a" }).prepare().execute(), "execute as run"],
    [db.insert(pet).values({ id: "a" }).returning(), "all"],
    [db.update(pet).set({ age: 1 }), "run"],
    [db.delete(pet), "execute as run"],
    [db.run(sql`select 1`), "run"],
    [db.all(sql`select 1`), "all"],
    [db.get(sql`select 1`), "get"],
    [db.values(sql`select 1`), [[7]]],
    [db.$count(pet), 7],
    [db.transaction(async (tx) => tx), "the transaction's db"],
  ];
  for (const [query, expected] of cases) expect(await query).toEqual(expected);
});

test("a session is told the SQL, what is selected, and which tables may have no row", async () => {
  const { db, session } = newDb();
  await db
    .select({ age: pet.age, toy: { owner: toy.petId } })
    .from(pet)
    .leftJoin(toy, eq(toy.petId, pet.id))
    .where(eq(pet.age, 3));
  const { query, selected, joinsNotNullableMap } = session.last;
  expect(query).toMatchObject({ sql: expect.stringMatching(/^select .* = \?$/), params: [3] });
  expect(selected.map(({ path }) => path)).toEqual([["age"], ["toy", "owner"]]);
  expect(selected[1].field).toBe(toy.petId);
  expect(joinsNotNullableMap).toEqual({ pet: true, toy: false });

  await db.delete(pet);
  expect(session.last.selected).toBeUndefined();
});

test("a select that we construct is like Drizzle's, and await calls execute", async () => {
  const { db, session } = newDb();
  class Ours extends DrizzleSelect {
    execute = async () => [this.session, this.isPartialSelect, this._prepare().getQuery().sql];
  }
  const fields = { age: pet.age };
  const theirs = db.select(fields).from(pet).toSQL().sql;
  const ours = new Ours({ table: pet, fields, isPartialSelect: true, session, dialect });
  expect(await ours).toEqual([session, true, theirs]);
  expect(newSelectBuilder(session, fields).from(pet).toSQL().sql).toBe(theirs);
  expect(await newSelectBuilder(session, fields).from(pet)).toBe("all");
});

test("a select has no clause that the select cache does not know", () => {
  const { db } = newDb();
  const select = db.select().from(pet);
  const methods = new Set();
  for (let at = select; at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    for (const name of Object.getOwnPropertyNames(at)) {
      if (typeof select[name] === "function") methods.add(name);
    }
  }
  // A new method may set a new clause. If so, select-tree.ts must walk that clause.
  expect([...methods].sort().join(" ")).toBe(
    "$dynamic $withCache _prepare addSetOperators all as catch constructor createJoin " +
      "createSetOperator crossJoin except execute finally fullJoin get getSQL getSelectedFields " +
      "getUsedTables groupBy having innerJoin intersect leftJoin limit offset orderBy prepare " +
      "rightJoin run then toSQL union unionAll values where",
  );

  select.innerJoin(toy, sql`true`).where(sql`true`).groupBy(pet.id).having(sql`true`);
  select.orderBy(pet.id).limit(1).offset(1);
  expect(Object.keys(select.config).sort().join(" ")).toBe(
    "distinct fields groupBy having joins limit offset orderBy setOperators table where withList",
  );
});

test("an alias is marked, and a table is not", () => {
  expect([isAlias(pet), isAlias(alias(pet, "other"))]).toEqual([false, true]);
});

test("whatever can be selected has its decoder where we look", () => {
  const { db } = newDb();
  const doubled = sql`1`.mapWith((n) => n * 2);
  expect(decoderOf(pet.age)).toBe(pet.age);
  expect(decoderOf(max(pet.age))).toBe(pet.age);
  expect(decoderOf(doubled).mapFromDriverValue(4)).toBe(8);
  expect(decoderOf(doubled.as("name")).mapFromDriverValue(4)).toBe(8);
  expect(decoderOf(sql`1`.mapWith(Number)).mapFromDriverValue).toBe(Number);
  expect(decoderOf(sql`1`)).toBe(defaultDecoder);
  expect(decoderOf(db.select().from(pet).as("pets"))).toBe(defaultDecoder);
  expect(defaultDecoder.mapFromDriverValue("as it is")).toBe("as it is");
});

test("inlined parameters and a subquery's columns are flagged", () => {
  const { db } = newDb();
  expect([sql`${1}`, sql`${1}`.inlineParams()].map(inlinesParams)).toEqual([false, true]);
  const one = sql`1`.as("one");
  const subquery = db.select({ one }).from(pet).as("pets");
  expect(subquery.one).toBeInstanceOf(SQL.Aliased);
  expect([one, subquery.one].map(isSubqueryColumn)).toEqual([false, true]);
});

test("a table keeps its real name, and a column its identity, under an alias or a subquery", () => {
  const { db } = newDb();
  const [other, pets] = [alias(pet, "other"), db.select().from(pet).as("pets")];
  expect([pet, other, pets.age.table].map(realNameOf)).toEqual(["pet", "pet", "pet"]);
  const identities = [pet.age, other.age, pets.age, pet.id].map(identityOf);
  expect(identities.map((identity) => identity === identities[0])).toEqual([
    true,
    true,
    true,
    false,
  ]);
});

test("a select's clauses and a subquery's parts are where we look", () => {
  const { db } = newDb();
  const selects = [db, new QueryBuilder()].map((maker) => maker.select().from(pet).limit(3));
  expect([...selects, sql`select 1`].map((s) => clausesOf(s)?.limit)).toEqual([3, 3, undefined]);
  const parts = [selects[0].as("a"), db.$with("b").as(selects[0])].map(partsOf);
  expect(parts).toMatchObject([
    { alias: "a", isWith: false, sql: expect.any(SQL) },
    { alias: "b", isWith: true, sql: expect.any(SQL) },
  ]);
});

test("a table's schema, and the fields of a view or a with query, are where we look", () => {
  const { db } = newDb();
  expect([pet, pgSchema("zoo").table("pet", {})].map(pathOf)).toEqual([["pet"], ["zoo", "pet"]]);
  const fields = { id: pet.id, unnamed: sql`0`, a: sql`1`.as("a"), nested: { b: sql`2`.as("b") } };
  const select = db.select(fields).from(pet);
  for (const source of [sqliteView("pets").as(select), db.$with("pets").as(select)]) {
    expect(declaredAliasesOf(source).map(({ fieldAlias }) => fieldAlias)).toEqual(["a", "b"]);
  }
});

test("every select list and RETURNING clause can be changed, whichever dialect writes it", () => {
  const { db } = newDb();
  const probe = sql`probe`;
  changeSelections((selected) =>
    selected.map(({ path, field }) => ({ path, field: field === probe ? sql`changed` : field })),
  );
  const queries = [
    db.select({ probe }).from(pet),
    new QueryBuilder().select({ probe }).from(pet),
    db.insert(pet).values({}).returning({ probe }),
    db.update(pet).set({ age: 1 }).returning({ probe }),
    db.delete(pet).returning({ probe }),
  ];
  for (const query of queries) expect(query.toSQL().sql).toContain("changed");
});
