import { inArray, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { onPostgres, startDb } from "../db.fixture.ts";
import { doc, op, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";

const note = doc("note", { id: z.string() });

const circular = {};
circular.self = circular;
const manyIds = Array.from({ length: 70_000 }, (_, n) => `${n}`);
const raw = (text) => (db) => db.run(sql.raw(text));

const onBoth = [
  ["too many parameters", (db) => db.delete(note).where(inArray(note.id, manyIds)), "E_DB_QUERY"],
  ["too few parameters", raw("delete from note where id = ?"), "E_DB_QUERY"],
  [
    "a value that is none",
    (db) => db.run(sql`delete from note where id = ${circular}`),
    "E_DB_QUERY",
  ],
  ["bad syntax", raw("delete form note"), "E_DB_QUERY"],
  ["a new id", raw("update note set id = 'other' where id = 'first'"), "E_DB_QUERY"],
  ["a rollback in second place", raw("delete from note; rollback"), "E_DB_QUERY"],
  ["a commit after nothing", raw("; /* */ commit"), "E_DB_QUERY"],
];
const onSqliteOnly = [
  ["or rollback", raw("insert or rollback into note values ('first')"), "E_TX_UNIQUE"],
  ["or fail", raw("insert or fail into note values ('half'), ('first')"), "E_TX_UNIQUE"],
];
const onPostgresOnly = [
  [
    "a rollback after an escape",
    raw("delete from note where id = E'\\''; rollback; --'"),
    "E_DB_QUERY",
  ],
  [
    "a rollback after tags",
    raw("delete from note where id = $a$ $$ ' $a$; rollback; --'"),
    "E_DB_QUERY",
  ],
  ["a rollback after nested comments", raw("/* /* /* */ */ delete */ rollback"), "E_DB_QUERY"],
  ["a NUL in the SQL", raw("delete from note\0 where false"), "E_DB_QUERY"],
  ["a setting", raw("set local session_replication_role = replica"), undefined],
  ["a prepared transaction", raw("prepare transaction 'x'"), "E_DB_QUERY"],
  [
    "the end of its own connection",
    raw("insert into note select pg_terminate_backend(pg_backend_pid())"),
    "E_DB_UNAVAILABLE",
  ],
];

test.each([...onBoth, ...(onPostgres ? onPostgresOnly : onSqliteOnly)])(
  "a statement with %s leaves its neighbours alone",
  async (_, statement, code) => {
    const ctx = await startDb({ note });
    const put = (id) => submitTx(ctx, [op.put(note, { id })]);
    const query = async () => {
      const pending = statement(ctx.db);
      return pending.run?.() ?? pending;
    };
    const writes = [put("first"), put("second"), query(), put("third"), put("fourth")];
    const results = await Promise.allSettled(writes);

    const codes = results.map(({ reason }) => reason && (reason.code ?? reason.message));
    expect(codes).toEqual([undefined, undefined, code, undefined, undefined]);
    const logged = (await readLog(ctx, 0)).map(({ id, changes }) => [id, changes[0].id]);
    const txIds = results.map(({ value }) => value?.txId).filter(Boolean);
    expect(logged).toEqual(["first", "second", "third", "fourth"].map((id, n) => [txIds[n], id]));
    expect(await ctx.db.$count(note)).toBe(4);
  },
);
