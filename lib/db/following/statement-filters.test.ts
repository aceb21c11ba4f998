import { and, eq, exists, gt, inArray, isNull, ne, not, or, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { onPostgres, startDb } from "../db.fixture.ts";
import { asOf, erase, history, listChanges, lookup, op, pruneHistory, submitTx } from "../index.ts";
import { follower, note, team } from "./following.fixture.ts";

async function start() {
  const ctx = await startDb({ team, note });
  return { ctx, ...(await follower(ctx)) };
}

const notes = (where) => (ctx) => ctx.db.select().from(note).where(where);
const joined = (kind, on, where) => (ctx) =>
  ctx.db.select().from(team)[kind](note, on).where(where);
const plain = (text) => (ctx) => ctx.db.all(sql.raw(text));
const ofTeam = eq(note.team, team.id);
const twin = alias(note, "twin");

test("a read follows rows where its conditions allow, and else whole tables", async () => {
  const { follow } = await start();
  const cases = [
    [(ctx) => lookup(ctx, note, "a"), "note id"],
    [(ctx) => history(ctx, note, "a"), "note id"],
    [(ctx) => listChanges(ctx, note), "note"],
    [(ctx) => lookup(asOf(ctx, new Date()), team, "a"), "team"],
    [(ctx) => ctx.db.$count(note, eq(note.team, "a")), "note team"],
    [notes(), "note"],
    [notes(and(eq(note.done, true), gt(note.size, 1), eq(note.team, "a"))), "note done team"],
    [notes(inArray(note.size, [1, 2])), "note size"],
    [notes(inArray(note.size, [])), ""],
    [notes(or(eq(note.team, "a"), eq(note.name, "a"))), "note name, note team"],
    [notes(or(eq(note.team, "a"), isNull(note.name))), "note"],
    [notes(ne(note.team, "a")), "note"],
    [notes(not(eq(note.team, "a"))), "note"],
    [notes(eq(note.tags, ["a"])), "note"],
    [joined("innerJoin", ofTeam, eq(team.id, "a")), "note team, team id"],
    [joined("innerJoin", ofTeam, inArray(note.team, ["a", "b"])), "note team, team id"],
    [joined("innerJoin", ofTeam, eq(note.name, "a")), "note name, team"],
    [joined("leftJoin", ofTeam, eq(team.id, "a")), "note team, team id"],
    [joined("leftJoin", and(ofTeam, eq(team.id, "a"))), "note, team"],
    [joined("leftJoin", and(ofTeam, eq(note.team, "a"))), "note team, team"],
    [joined("rightJoin", and(ofTeam, eq(note.team, "a"))), "note, team"],
    [joined("fullJoin", ofTeam, eq(team.id, "a")), "note, team"],
    [
      ({ db }) =>
        db.select().from(note).innerJoin(twin, eq(twin.team, note.team)).where(eq(note.id, "a")),
      "note, note id",
    ],
    [
      ({ db }) =>
        db
          .select({ notes: db.$count(note, ofTeam) })
          .from(team)
          .where(and(eq(team.id, "a"), exists(db.select().from(note).where(ofTeam)))),
      "note team, team id",
    ],
    [
      (ctx) =>
        notes(
          inArray(note.team, ctx.db.select({ id: team.id }).from(team).where(eq(team.size, 1))),
        )(ctx),
      "note, team size",
    ],
    [
      (ctx) => notes(eq(note.id, "a"))(ctx).union(notes(eq(note.size, 1))(ctx)),
      "note id, note size",
    ],
    [plain("SELECT * FROM Note n WHERE n.team = 'a' AND size IN (1, 2)"), "note size team"],
    [
      plain(`select (select count(*) from team t, note n where n.name = t.name) from team t
        where t.name = 'a'`),
      "note, team, team name",
    ],
    [plain("select * from note where size = '1'"), "note"],
    [
      plain("select * from note where done between false and done = true"),
      onPostgres ? undefined : "note",
    ],
    [plain("with t as (select * from team where id = 'a') select * from t"), "team id"],
    [plain("with note as (select * from team) select * from note where size = 1"), "note, team"],
    [plain("with t(n) as (select size from team where id = 'a') select * from t"), "team id"],
    [plain("select cast(sum(size) as numeric(10, 2)) from note where name = 'a'"), "note name"],
    [
      plain(`select ${onPostgres ? "json_agg" : "json_array"}(id) from note where name = 'a'`),
      "note name",
    ],
    [plain("select * from only note where id = 'a'"), onPostgres ? "note, team" : undefined],
    [plain("select * from note join team using (id) where id = 'a'"), "note, team"],
  ].filter(([, expected]) => expected !== undefined);
  const actual = [];
  for (const [read] of cases) actual.push((await follow(read)).follows.join(", "));
  expect(actual).toEqual(cases.map(([, expected]) => expected));
});

test("a row wakes the readers of its old and new values, of each kind, and no others", async () => {
  const { ctx, follow, caughtUp } = await start();
  const values = {
    name: ["Zoë\n'x'", "😀", ""],
    size: [0, -7, 2 ** 40],
    done: [true, false],
    at: [new Date(0), new Date(1e12), new Date(-1)],
    weight: [0.1 + 0.2, 1e21, 0.3],
    big: [2n ** 62n + 1n, -5n, 2n ** 61n],
  };
  for (const [field, [before, ...others]] of Object.entries(values)) {
    await submitTx(ctx, [
      op.put(note, { id: "a", team: null, name: null, size: null, [field]: before }),
    ]);
    await caughtUp();
    const readers = [];
    for (const value of values[field]) readers.push(await follow(notes(eq(note[field], value))));
    await submitTx(ctx, [op.update(note, "a", { [field]: others[0] })]);
    await caughtUp();
    expect(
      readers.map(({ wakes }) => wakes),
      field,
    ).toEqual([1, 1, 0].slice(0, readers.length));
  }
});

test("an erased row, whose values the log has lost, wakes all who may have shown it", async () => {
  const { ctx, follow, caughtUp } = await start();
  await submitTx(ctx, [op.put(team, { id: "a", name: "A", size: 1 })]);
  await caughtUp();
  const byName = await follow(({ db }) => db.select().from(team).where(eq(team.name, "A")));
  const byOtherId = await follow((view) => lookup(view, team, "b"));
  await erase(ctx, team, "a");
  await caughtUp();
  expect([byName.wakes, byOtherId.wakes]).toEqual([1, 0]);
});

test("what the app has made by hand in the database is followed too", async () => {
  const { ctx, follow, caughtUp } = await start();
  await ctx.db.run(sql`create view names as select name from team`);
  const forms = [
    "select * from names",
    "select * from note a right join note b using (id), names",
    "select * from (names join note on true)",
    "with names as (select * from names) select * from names",
  ];
  if (onPostgres) {
    await ctx.db.run(
      sql`create function search() returns bigint return (select count(*) from team)`,
    );
    forms.splice(-1, 0, "select search() from note where id = 'a'", "select * from search()");
  } else {
    await ctx.db.run(sql`create virtual table words using fts5(name)`);
    forms.splice(-1, 1, "select 'A' in names", "select * from words('a')");
  }
  const readers = [await follow((view) => plain(forms[0])(asOf(view, new Date())))];
  for (const form of forms) readers.push(await follow(plain(form)));
  await submitTx(ctx, [op.put(team, { id: "a", name: "A", size: 1 })]);
  await caughtUp();
  expect(readers.map(({ wakes }) => wakes)).toEqual(readers.map(() => 1));
});

test("erasing an earlier deletion, or pruning, wakes those who read history", async () => {
  const { ctx, follow, caughtUp } = await start();
  await submitTx(ctx, [op.put(team, { id: "a", name: "A", size: 1 })]);
  await submitTx(ctx, [op.delete(team, "a")]);
  await caughtUp();
  const ofPast = await follow((view) => history(view, team, "a"));
  const ofPresent = await follow((view) => lookup(view, team, "a"));
  await erase(ctx, team, "a");
  await pruneHistory(ctx, new Date(Date.now() + 1000));
  await caughtUp();
  expect([ofPast.wakes, ofPresent.wakes]).toEqual([2, 0]);
});

const texts = ["a", "b", "c"];
const columns = {
  team: { id: "text", name: "text", size: "int" },
  note: { id: "text", team: "text", name: "text", size: "int" },
};

/** Random selects, as SQL, with every way of joining and nesting that the analysis tells apart. */
function queryMaker({ below, pick }) {
  const columnIn = (sources, type) => {
    const { name, table } = pick(sources);
    const field = pick(Object.keys(columns[table]).filter((key) => columns[table][key] === type));
    return sql.raw(`${name}.${field}`);
  };
  const valueOfType = (type) => {
    const value = type === "text" ? pick(texts) : below(3);
    return below(3) ? sql`${value}` : sql.raw(type === "text" ? `'${value}'` : String(value));
  };

  function condition(sources, depth) {
    const type = pick(["text", "text", "int"]);
    const column = () => columnIn(sources, type);
    const value = () => valueOfType(type);
    const more = () => condition(sources, depth - 1);
    const simple = [
      () => sql`${column()} = ${value()}`,
      () => sql`${value()} = ${column()}`,
      () => sql`${column()} = ${column()}`,
      () => sql`${column()} = ${column()}`,
      () => sql`${column()} in (${value()}, ${pick([value, column])()})`,
      () => pick([sql`${column()} is null`, sql`${column()} <> ${value()}`, sql`false`]),
      () => sql`${column()} between ${value()} and ${value()}`,
    ];
    const compound = [
      () => sql`${more()} and ${more()}`,
      () => sql`${more()} and ${more()}`,
      () => sql`(${more()} and ${more()})`,
      () => sql`${more()} or ${more()}`,
      () => sql`(${more()} or ${more()})`,
      () => pick([sql`not ${more()}`, sql`(${more()}) is null`]),
      () => sql`${sql.raw(pick(["", "not "]))}exists (${select(sources, depth - 1)})`,
    ];
    return pick(depth > 0 && below(4) ? compound : simple)();
  }

  function select(outer, depth) {
    const own = [];
    const visible = () => [
      ...own,
      ...outer.filter(({ name }) => !own.some((o) => o.name === name)),
    ];
    const from = [];
    // An inner select may use an outer one's names.
    for (const name of (below(2) ? ["p", "q", "r"] : ["s", "q", "t"]).slice(0, 1 + below(3))) {
      const table = pick(["team", "note"]);
      const kind = pick(["join", "join", "left join", "left join", "left join", "right join"]);
      const source = below(8) ? table : `(select * from ${table} order by id limit 2)`;
      own.push({ name, table });
      from.push(sql.raw(`${own.length > 1 ? kind : ""} ${source} ${name} `));
      if (own.length > 1) from.push(sql`on ${condition(own, Math.min(depth, 1))} `);
    }
    const all = own.flatMap(({ name, table }) =>
      Object.keys(columns[table]).map((field) => `${name}.${field}`),
    );
    const counted =
      depth > 0 && !below(3) ? sql`, exists (${select(visible(), depth - 1)})` : undefined;
    const where = below(6) ? sql`where ${condition(visible(), depth)}` : undefined;
    const list = outer.length > 0 ? "1" : all.join(", ");
    return sql`select ${sql.raw(list)}${counted} from ${sql.join(from)} ${where}`;
  }
  return () => select([], 2);
}

// FOLLOW_SEEDS=100 tries more.
test.each(Array.from({ length: Number(process.env.FOLLOW_SEEDS ?? 1) }, (_, seed) => seed))(
  "a query whose answer changes is always told, under random writes (seed %i)",
  async (seed) => {
    const { ctx, follow, caughtUp } = await start();
    const random = seededRandom(`following ${seed}`);
    const { below, pick } = random;
    const maybe = (value) => (below(5) ? value : null);
    const fields = () => ({ name: maybe(pick(texts)), size: below(3) });
    async function write() {
      const teams = (await ctx.db.select().from(team)).map(({ id }) => id);
      const id = pick(texts);
      const ofNote = { id, ...fields(), team: maybe(pick([...teams, null])) };
      const putTeam = () => submitTx(ctx, [op.put(team, { id, ...fields() })]);
      const putNote = () => submitTx(ctx, [op.put(note, ofNote)]);
      const remove = () => submitTx(ctx, [op.delete(pick([team, note]), id)]);
      const bySql = () => ctx.db.run(sql`update note set size = ${below(3)} where name = ${id}`);
      await pick([putTeam, putTeam, putNote, putNote, putNote, remove, bySql])();
      await caughtUp();
    }
    for (let n = 0; n < 8; n++) await write();

    const answerOf = async ({ db }, query) => (await db.values(query)).map(String).sort();
    const readers = [];
    for (const query of Array.from({ length: 100 }, queryMaker(random))) {
      readers.push(Object.assign(await follow((view) => answerOf(view, query)), { query }));
    }
    const seen = { changed: 0, spared: 0 };
    for (let n = 0; n < 20; n++) {
      await write();
      for (const reader of readers) {
        const answer = await answerOf(ctx, reader.query);
        const hasChanged = answer.join(";") !== reader.answer.join(";");
        if (hasChanged && reader.wakes === 0) {
          expect.fail(`Missed: ${JSON.stringify(ctx.db.dialect.sqlToQuery(reader.query))}`);
        }
        if (hasChanged) seen.changed++;
        if (reader.wakes === 0) seen.spared++;
        Object.assign(reader, { answer, wakes: 0 });
      }
    }
    expect(Math.min(seen.changed, seen.spared)).toBeGreaterThan(20);
  },
);
