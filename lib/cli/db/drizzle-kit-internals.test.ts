import * as pg from "drizzle-orm/pg-core";
import * as sqlite from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import {
  diffPostgresTables,
  diffSqliteTables,
  isPragma,
  withoutPublicSchema,
} from "./drizzle-kit-internals.ts";

const sqliteNote = (columns) => ({ note: sqlite.sqliteTable("note", columns) });
const postgresNote = (columns) => ({ note: pg.pgTable("note", columns) });

test.each([
  ["SQLite", diffSqliteTables, sqliteNote, sqlite.text],
  ["Postgres", diffPostgresTables, postgresNote, pg.text],
])("on %s, only adding or only removing asks nothing", async (_engine, diff, note, text) => {
  const narrow = note({ id: text() });
  const wide = note({ id: text(), a: text(), b: text() });
  const statements = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

  expect(await diff({}, narrow)).toEqual(statements(/^CREATE TABLE .note./));
  expect(await diff(narrow, wide)).toEqual(statements(/ADD (COLUMN )?.a./, /ADD (COLUMN )?.b./));
  expect(await diff(wide, narrow)).toEqual(statements(/DROP COLUMN .a./, /DROP COLUMN .b./));
  expect(await diff(narrow, {})).toEqual(statements(/^DROP TABLE .note./));
});

test("the pragmas around an SQLite rebuild are statements of their own", async () => {
  const statements = await diffSqliteTables(
    sqliteNote({ size: sqlite.text() }),
    sqliteNote({ size: sqlite.integer() }),
  );

  expect(statements.filter(isPragma)).toEqual([
    "PRAGMA foreign_keys=OFF;",
    "PRAGMA foreign_keys=ON;",
  ]);
  expect(statements.filter((statement) => !isPragma(statement)).join()).not.toMatch(/pragma/i);
});

test("no Postgres statement is left naming the schema public", async () => {
  const user = pg.pgTable("user", { id: pg.text().primaryKey() });
  const note = pg.pgTable("note", { userId: pg.text().references(() => user.id) }, (table) => [
    pg.index("by_user").on(table.userId),
  ]);
  const statements = [
    ...(await diffPostgresTables({}, { user, note })),
    ...(await diffPostgresTables({ user, note }, {})),
  ];

  const script = statements.map(withoutPublicSchema).join("\n");
  expect(script).toContain('REFERENCES "user"');
  expect(script).not.toContain("public");
});
