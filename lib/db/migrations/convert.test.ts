import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure } from "../db.fixture.ts";
import { asOf, doc, history, lookup, op, submitTx } from "../index.ts";
import { statementBreak } from "./marks.ts";
import { app } from "./migrations.fixture.ts";

const [text, int, float, bigint] = [z.string(), z.int(), z.number(), z.bigint()];
const [boolean, date, list, set] = [z.boolean(), z.date(), z.array(text), z.set(text)];
const mixed = z.union([text, float, boolean, bigint, date]);
const never = undefined;

/** From, to, and then pairs of a value and what it must become. */
// biome-ignore format: a table
const conversions = [
  [text, int, ["-12", -12], ["12.0", 12], ["1e3", 1000], ["9007199254740991", 2 ** 53 - 1],
    ["9007199254740993", never], ["007", never], [" 7", never], ["", never], ["0x10", never],
    ["1.5", never], ["7up", never], ["1_000", never]],
  [text, float, ["1.50", 1.5], ["0.1", 0.1], ["1e+23", 1e23], ["5e-324", 5e-324],
    ["9007199254740993", never], ["0.1000000000000000001", never], ["1e999", never],
    ["1e-999", never], ["NaN", never], ["Infinity", never]],
  [text, bigint, ["9007199254740993", 2n ** 53n + 1n], [String(-(10n ** 30n)), -(10n ** 30n)],
    ["1.5", never], ["+1", never]],
  [text, boolean, ["true", true], ["0", false], ["yes", never], ["t", never], ["2", never]],
  [text, date, ["1000", new Date(1000)], ["2030-01-02T03:04:05.006Z", new Date(1893553445006)],
    ["2030-02-30T00:00:00.000Z", never], ["8640000000000001", never]],
  [text, list, ['[ "a", "\\"b" ]', ["a", '"b']], ["5", never], ["[5]", never], ["null", never],
    ["a", never]],
  [text, z.array(float), ["[1.0]", [1]], ["[9007199254740993]", never]],
  [text, z.record(text, float), ['{"$date":1}', { $date: 1 }]],
  [text, set, ['["a"]', new Set(["a"])], ['["a","a"]', never], ['{"a":1}', never]],
  [text, mixed, ["5", "5"], ["true", "true"], ['"a"', '"a"'], ["it's", "it's"], ["", ""]],
  [int, text, [-5, "-5"], [2 ** 53 - 1, "9007199254740991"]],
  [int, float, [2 ** 53 - 1, 2 ** 53 - 1]],
  [int, bigint, [2 ** 53 - 1, 2n ** 53n - 1n]],
  [int, boolean, [1, true], [2, never]],
  [int, date, [-1, new Date(-1)], [2 ** 53 - 1, never]],
  [int, mixed, [5, 5]],
  [int, list, [5, never]],
  [int, set, [5, never]],
  [float, text, [1234567890123456, "1234567890123456"], [0.1 + 0.2, "0.30000000000000004"],
    [1e21, "1e+21"], [1e-7, "1e-7"]],
  [float, int, [2, 2], [1.5, never], [2 ** 53, never]],
  [float, bigint, [2 ** 70, 2n ** 70n], [1e15, 10n ** 15n], [1.5, never]],
  [float, boolean, [0, false], [0.5, never]],
  [float, date, [1e12, new Date(1e12)], [0.5, never]],
  [float, mixed, [3, 3], [0.1 + 0.2, 0.1 + 0.2]],
  [bigint, text, [2n ** 63n - 1n, "9223372036854775807"], [2n ** 64n, "18446744073709551616"]],
  [bigint, int, [5n, 5], [2n ** 53n + 1n, never]],
  [bigint, float, [2n ** 70n, 2 ** 70], [2n ** 53n + 1n, never]],
  [bigint, boolean, [1n, true], [-1n, never]],
  [bigint, date, [7n, new Date(7)], [2n ** 60n, never]],
  [bigint, mixed, [2n ** 53n + 1n, 2n ** 53n + 1n]],
  [boolean, text, [true, "true"], [false, "false"]],
  [boolean, int, [true, 1]],
  [boolean, float, [false, 0]],
  [boolean, bigint, [true, 1n]],
  [boolean, mixed, [true, true], [false, false]],
  [date, text, [new Date(1000), "1000"]],
  [date, int, [new Date(-5), -5]],
  [date, mixed, [new Date(5), new Date(5)]],
  [list, text, [["a"], '["a"]']],
  [list, set, [["a"], new Set(["a"])], [["a", "a"], never]],
  [list, int, [[], never]],
  [set, list, [new Set(["b", "a"]), ["b", "a"]]],
  [set, text, [new Set(["a"]), '["a"]']],
  [set, z.union([set, text]), [new Set(["a"]), new Set(["a"])]],
  [mixed, text, ["abc", "abc"], ['"q"', '"q"'], [5, "5"], [true, "true"], [7n, "7"], ["\0", never]],
  [mixed, int, [5, 5], ["5", 5], [5.5, never], ["a", never]],
  [mixed, bigint, [2n ** 64n, 2n ** 64n]],
  [mixed, boolean, [false, false], ["no", never]],
  [mixed, date, [new Date(9), new Date(9)]],
];

const tableOf = (fields, options) => ({ t: doc("t", { id: text, ...fields }, options) });

test("each value converts exactly, in its row and in old versions, or does not fit", async () => {
  const { release } = await app();
  const columns = conversions.map(([from, to, ...pairs], place) => {
    const isAsked = !(from === int && (to === float || to === bigint));
    return { name: `c${place}`, from, to, pairs, isAsked };
  });
  const byColumn = (choose) =>
    Object.fromEntries(
      columns.map((column) => [column.name, choose(column)]).filter(([, v]) => v !== undefined),
    );
  const [first, second] = ["from", "to"].map((end) =>
    tableOf(byColumn((column) => column[end].optional())),
  );
  const rows = [...Array(Math.max(...columns.map(({ pairs }) => pairs.length))).keys()];

  // Each document first has all its values, and then only those that fit.
  const before = await release(first);
  const putAll = (choose) =>
    submitTx(
      before,
      rows.map((row) =>
        op.put(first.t, { id: `r${row}`, ...byColumn(({ pairs }) => choose(pairs[row] ?? [])) }),
      ),
    );
  const { txId } = await putAll(([value]) => value);
  await putAll(([value, converted]) => (converted === never ? undefined : value));

  const flags = columns.filter(({ isAsked }) => isAsked).map(({ name }) => `--convert t.${name}`);
  const ctx = await release(second, { flags });
  for (const row of rows) {
    const expected = { id: `r${row}`, ...byColumn(({ pairs }) => pairs[row]?.[1]) };
    expect(await lookup(ctx, second.t, expected.id)).toStrictEqual(expected);
    expect(await lookup(asOf(ctx, txId), second.t, expected.id)).toStrictEqual(expected);
    for (const version of await history(ctx, second.t, expected.id)) {
      expect(version.doc).toStrictEqual(expected);
    }
  }
});

/** A deployed table whose field `v` has these values, and a migration that converts it. */
async function converting(from, to, values, options) {
  const project = await app();
  const [first, second] = [tableOf({ v: from }, options), tableOf({ v: to }, options)];
  const old = await project.release(first);
  const put = (id, v) => submitTx(old, [op.put(first.t, { id, v })]);
  for (const [place, v] of values.entries()) await put(`r${place}`, v);
  const name = await project.generate(second, { flags: ["--convert t.v"] });
  const read = async (ctx) => (await ctx.db.select().from(second.t)).map(({ v }) => v);
  const start = () => project.prod(second);
  return { ...project, name, put, read, start, old, first, second };
}

test.each([
  [text, int, ["1", "9007199254740993"], 'id "r1" has "9007199254740993" in t.v'],
  [float, bigint, [1, 1.5], 'id "r1" has 1.5 in t.v'],
  [text, list, ["[]", "5"], 'id "r1" has a value in t.v'],
  [text, int.meta({ secret: true }), ["1", "hunter2"], 'id "r1" has [secret] in t.v'],
])(
  "a value that does not fit fails, and its row is named (%#)",
  async (from, to, values, words) => {
    const { start, old, first } = await converting(from, to, values);
    const { code, message } = await failure(start());
    expect([code, message]).toEqual(["E_MIGRATION_FAILED", expect.stringContaining(words)]);
    expect((await old.db.select().from(first.t)).map(({ v }) => v)).toEqual(values);
  },
);

test("values that become equal under a unique key are listed", async () => {
  const { start } = await converting(text, float, ["1", "1.0", "2"], { unique: ["v"] });
  expect((await failure(start())).message).toContain(
    '{ v: 1 } is in 2 rows, with ids such as "r0"',
  );
});

test("a row may take the stored value that another gives up", async () => {
  const { start, read } = await converting(text, mixed, ["a", '"a"'], { unique: ["v"] });
  expect(await read(await start())).toEqual(["a", '"a"']);
});

/** Gives the migration the SQL that release 0.1.0 wrote for it. `cast` edits each engine's cast. */
function asOlder({ name, edit, makeOlder }, kind, [sqliteType, postgresType], cast = {}) {
  const sqlite = [
    `CREATE TABLE \`__new_t\` (\n\t\`id\` text PRIMARY KEY NOT NULL,\n\t\`v\` ${sqliteType} NOT NULL\n);`,
    `INSERT INTO \`__new_t\`("id", "v") SELECT "id", ${cast.sqlite ?? '"v"'} FROM \`t\`;`,
    "DROP TABLE `t`;",
    "ALTER TABLE `__new_t` RENAME TO `t`;",
    [
      `UPDATE "t" SET "v" = CAST("v" AS ${sqliteType}) WHERE typeof("v") <> '${sqliteType}' ` +
        `AND CAST("v" AS ${sqliteType}) = "v";`,
      `CREATE TEMP TABLE converted (ok CONSTRAINT "every t.v must be a valid ${kind}" CHECK (ok));`,
      `INSERT INTO converted SELECT DISTINCT ${
        kind === "json" ? 'json_valid("v")' : `typeof("v") = '${sqliteType}'`
      } FROM "t" WHERE "v" IS NOT NULL;`,
      "DROP TABLE converted;",
    ].join("\n"),
  ];
  const using = cast.postgres ?? `"v"::text::${postgresType}`;
  const postgres = [
    `ALTER TABLE "t" ALTER COLUMN "v" SET DATA TYPE ${postgresType} USING ${using};`,
  ];
  if (kind === "json") {
    postgres.push('-- Fails unless every t.v is a valid json.\nSELECT count("v"::json) FROM "t";');
  }
  const mark = `--> convert: old versions of t.v become ${kind}`;
  edit(name, (_, engine) => [...{ sqlite, postgres }[engine], mark].join(`\n${statementBreak}\n`));
  makeOlder(name);
}

test.each([
  [float, text, "text", ["text", 'text collate "C"'], [1234567890123456], ["1234567890123456"]],
  [mixed, text, "text", ["text", 'text collate "C"'], ["abc", true], ["abc", "true"]],
  [text, mixed, "json", ["text", "text"], ["5", "abc"], ["5", "abc"]],
  [text, list, "json", ["text", "text"], ['["a"]'], [["a"]]],
  [
    text,
    z.json(),
    "json",
    ["text", "text"],
    ['{"a":1}', " [1]", "5", "[a"],
    [{ a: 1 }, [1], "5", "[a"],
  ],
  [text, mixed, "json", ["text", "text"], ["[1]"], ["[1]"]],
  [boolean, mixed, "json", ["integer", "text"], [true, false], [true, false]],
  [text, int, "int", ["integer", "bigint"], ["9007199254740993"], never],
])("a cast that release 0.1.0 wrote is exact too (%#)", async (from, to, kind, types, ...rest) => {
  const [values, expected] = rest;
  const story = await converting(from, to, values);
  asOlder(story, kind, types);
  if (expected) expect(await story.read(await story.start())).toEqual(expected);
  else expect((await failure(story.start())).message).toContain('id "r0"');
});

test("an UPDATE that left JSON for release 0.1.0's cast still means JSON", async () => {
  const story = await converting(text, mixed, ["abc"]);
  asOlder(story, "json", ["text", "text"]);
  story.edit(story.name, (sql) => `update t set v = '"' || v || '"';\n${statementBreak}\n${sql}`);
  expect(await story.read(await story.start())).toEqual(["abc"]);
});

test("an UPDATE before the mark prepares the values", async () => {
  const { edit, name, read, start } = await converting(text, list, ["a"]);
  edit(name, (sql) => `update t set v = '["' || v || '"]';\n${sql}`);
  expect(await read(await start())).toEqual([["a"]]);
});

test("a cast that was edited runs as written, and old versions never contradict it", async () => {
  const story = await converting(int, date, [1]);
  await story.put("r0", 2);
  asOlder(story, "date", ["integer", "bigint"], { sqlite: '"v" * 1000', postgres: '"v" * 1000' });
  const ctx = await story.start();
  expect(await story.read(ctx)).toEqual([new Date(2000)]);
  const versions = await history(ctx, story.second.t, "r0");
  expect(versions.map(({ doc }) => doc.v)).toEqual([undefined, new Date(2000)]);
});

test("a cast that was edited may not leave a value that cannot be read", async () => {
  const story = await converting(float, bigint, [1.5]);
  const cast = { sqlite: '"v" + 0', postgres: '"v"::numeric' };
  asOlder(story, "bigint", ["real", "numeric"], cast);
  expect((await failure(story.start())).message).toContain('id "r0" has 1.5');
});

const later = "30000101000000_later";

test("release 0.1.0's cast of a boolean to text gives 1 and 0, as later SQL expects", async () => {
  const story = await converting(boolean, z.enum(["on", "off"]), [true, false]);
  asOlder(story, "text", ["text", "text"], { postgres: '"v"::int::text::text' });
  story.handWritten(later, "update t set v = case v when '1' then 'on' else 'off' end");
  const ctx = await story.start();
  expect(await story.read(ctx)).toEqual(["on", "off"]);
  const versions = await history(ctx, story.second.t, "r0");
  expect(versions.map(({ doc }) => doc.v)).toEqual(["1", "on"]);
});

const [point, widerPoint] = [z.object({ x: float }), z.object({ x: float, y: float })];
const addY = (column) => `update t set ${column} = replace(${column}, '}', ',"y":0}')`;

test.each([
  [false, widerPoint],
  [true, widerPoint],
  [false, z.union([text, widerPoint])],
  [true, z.union([text, widerPoint])],
])("a conversion is not held to a shape that later SQL brings (%#)", async (isOlder, shape) => {
  const story = await converting(text, point, ['{"x":1}']);
  if (isOlder) asOlder(story, "json", ["text", "text"]);
  story.handWritten(later, addY("v"));
  const { t } = tableOf({ v: shape });
  expect(await lookup(await story.prod({ t }), t, "r0")).toEqual({ id: "r0", v: { x: 1, y: 0 } });
});

test("later SQL may know the converted field by a new name", async () => {
  const { generate, handWritten, prod } = await converting(text, point, ['{"x":1}']);
  const { t } = tableOf({ w: widerPoint });
  await generate({ t }, { flags: ["--rename t.v=w"] });
  handWritten(later, addY("w"));
  expect(await lookup(await prod({ t }), t, "r0")).toEqual({ id: "r0", w: { x: 1, y: 0 } });
});

test("later SQL that cannot change the field leaves its conversion checked", async () => {
  const { handWritten, start } = await converting(text, point, ['{"x":"1"}']);
  handWritten(later, `create index by_v on t (v);\n${statementBreak}\nupdate t set id = id`);
  expect((await failure(start())).message).toContain('id "r0"');
});

test("SQL between release 0.1.0's cast and its mark meets the new type", async () => {
  const story = await converting(text, int, ["10", "9"]);
  asOlder(story, "int", ["integer", "bigint"]);
  story.edit(story.name, (sql) =>
    sql.replace("--> convert", `delete from t where v < 10;\n${statementBreak}\n$&`),
  );
  expect(await story.read(await story.start())).toEqual([10]);
});

test("a cast that was edited follows a fill from release 0.1.0", async () => {
  const project = await app();
  const first = tableOf({});
  await submitTx(await project.release(first), [op.put(first.t, { id: "r0" })]);
  const filled = await project.generate(tableOf({ v: text }), { fill: ["t.v=7"] });
  // That release kept the fill neither in the table nor in changes.json.
  project.edit(filled, (sql) =>
    sql.replace(/^ALTER .* SET DEFAULT .*$/gm, "select 1;").replaceAll(" DEFAULT '7'", ""),
  );
  project.makeOlder(filled);
  const changes = join(project.paths.migrations, filled, "changes.json");
  const withoutDefaults = (key, value) => (key === "default" ? undefined : value);
  writeFileSync(
    changes,
    JSON.stringify(JSON.parse(readFileSync(changes, "utf8")), withoutDefaults),
  );

  const { t } = tableOf({ v: int });
  const name = await project.generate({ t }, { flags: ["--convert t.v"] });
  const cast = { sqlite: 'trim("v")', postgres: 'trim("v")::bigint' };
  asOlder({ ...project, name }, "int", ["integer", "bigint"], cast);
  expect(await lookup(await project.prod({ t }), t, "r0")).toEqual({ id: "r0", v: 7 });
});
