import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";
import {
  type Connection,
  type Engine,
  engineError,
  mapKeywords,
  type Params,
  perStatement,
  type Transaction,
  transactionEnded,
} from "../engine.ts";
import { backupSqlite } from "./backup.ts";
import { sqliteDialect } from "./dialect.ts";

const longestWaitSeconds = 120;
const pollMs = 25;
const snapshotsKept = 5;

const translate = (sql: string): string =>
  mapKeywords(sql, (part) =>
    part
      // Where a bare parameter could sway its plan, as in a join or a limit, SQLite compiles the statement again at
      // every run, which takes five times as long. The plus changes no value, and hides it from the planner.
      .replaceAll("?", "+?")
      .replace(/\bfor update skip locked\b/gi, "")
      .replace(/\bbigserial\b/gi, "integer")
      .replace(/\bilike\b/gi, "like"),
  );

function coded(error: unknown, sql: string): unknown {
  if (error instanceof BothyError || !(error instanceof Error)) return error;
  const code = String((error as { code?: string }).code);
  if (/_(UNIQUE|PRIMARYKEY)$/.test(code)) {
    const fields = [...error.message.matchAll(/\.(\w+)/g)].map((match) => match[1]);
    return engineError("E_TX_UNIQUE", error, sql, { fields });
  }
  if (code.endsWith("_FOREIGNKEY")) return engineError("E_TX_REF", error, sql);
  if (code.startsWith("SQLITE_BUSY")) return engineError("E_DB_BUSY", error, sql);
  if (/^SQLITE_(FULL|IOERR_(WRITE|SHMSIZE))/.test(code))
    return engineError("E_DB_FULL", error, sql);
  if (/^SQLITE_(IOERR|CANTOPEN)/.test(code)) return engineError("E_DB_UNAVAILABLE", error, sql);
  return engineError(
    /^SQLITE_(CORRUPT|NOTADB)/.test(code) ? "E_DB_CORRUPT" : "E_DB_QUERY",
    error,
    sql,
  );
}

const narrow = (value: unknown): unknown =>
  typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;

function connect(db: Sqlite.Database) {
  const prepare = (sql: string) => db.prepare<[Params], unknown>(translate(sql));
  const plain = perStatement(prepare);
  const raw = perStatement((sql) => prepare(sql).raw());
  const rawWide = perStatement((sql) => prepare(sql).raw().safeIntegers());
  const guarded =
    <T>(run: (sql: string, params: Params, wide?: boolean) => T) =>
    (sql: string, params: Params = [], wide?: boolean): T => {
      try {
        return run(sql, params, wide);
      } catch (error) {
        throw coded(error, sql);
      }
    };
  return {
    all: guarded((sql, params) => {
      const statement = plain(sql);
      if (statement.reader) return statement.all(params);
      statement.run(params);
      return [];
    }) as <Row>(sql: string, params?: Params) => Row[],
    values: guarded((sql, params, wide) => {
      const rows = (wide ? rawWide : raw)(sql).all(params) as unknown[][];
      return wide ? rows.map((row) => row.map(narrow)) : rows;
    }),
    run: guarded((sql, params) => plain(sql).run(params).changes),
    script: guarded((sql) => db.exec(translate(sql))),
  } satisfies Connection & Pick<Transaction, "script">;
}

/** Waits for another process's lock. SQLite's own wait would stop the event loop. */
async function whenFree(attempt: () => unknown): Promise<void> {
  for (let deadline: number | undefined; ; await sleep(1)) {
    try {
      return void attempt();
    } catch (cause) {
      if (!/BUSY/.test(String((cause as { code?: string }).code))) throw cause;
      deadline ??= performance.now() + longestWaitSeconds * 1000;
      if (performance.now() < deadline) continue;
      const message = `Another program has kept the database locked for ${longestWaitSeconds} s. End its transaction.`;
      throw new BothyError("E_DB_BUSY", message, { cause, status: 503 });
    }
  }
}

function transactionOn(
  db: Sqlite.Database,
  sql: ReturnType<typeof connect>,
  release: () => void,
): Transaction {
  let open = true;
  let head: number | undefined;
  let actor: string | undefined;
  let saved = false;
  const ids: number[] = [];
  // SQLite may roll back by itself, as on a full disk. A statement after that would be committed alone.
  const inside = (): typeof sql => {
    if (!open || !db.inTransaction) throw transactionEnded();
    return sql;
  };
  const lastSeq = (): number => Number(inside().values("select max(seq) from _bothy_log")[0]?.[0]);
  const begin = (by: string | undefined, withSavepoint: boolean): void => {
    actor = by;
    saved = withSavepoint;
    if (saved) inside().run("savepoint unit");
    head ??= lastSeq();
  };
  const end = (): void => {
    open = false;
    release();
  };
  return {
    all: (text, params) => inside().all(text, params),
    values: (text, params, wide) => inside().values(text, params, wide),
    run: (text, params) => inside().run(text, params),
    script: (text) => inside().script(text),
    beginUnit: (by) => begin(by, true),
    // A savepoint copies each page that the unit changes. A statement that fails undoes itself without one.
    beginOneWrite: (by) => begin(by, false),
    keepUnit() {
      const seq = head ?? 0;
      const stamp = "update _bothy_log set tx = ?, time = ?, actor = ? where seq > ?";
      const count = inside().run(stamp, [seq + 1, Date.now(), actor, seq]);
      if (saved) sql.run("release unit");
      head = seq + count;
      ids.push(count > 0 ? seq + 1 : 0);
    },
    undoUnit() {
      if (saved) inside().script("rollback to unit; release unit");
      else if (lastSeq() !== head)
        throw new BothyError("E_DB_QUERY", "A write could not be logged, so nothing was kept.");
    },
    flush() {},
    conflict: () => undefined,
    commit() {
      inside().run("commit");
      end();
      return ids;
    },
    rollback() {
      if (!open) return;
      if (db.inTransaction) db.exec("rollback");
      end();
    },
  };
}

function snapshot(file: string, label: string): string {
  const folder = join(dirname(file), "snapshots");
  const prefix = `${basename(file)}.`;
  const path = join(folder, `${prefix}${new Date().toISOString().replace(/\D/g, "")}.${label}.db`);
  backupSqlite(file, path);
  const all = readdirSync(folder).filter((name) => name.startsWith(prefix));
  for (const name of all.sort().slice(0, -snapshotsKept)) rmSync(join(folder, name));
  return path;
}

async function openFile(file: string): Promise<Sqlite.Database> {
  let db: Sqlite.Database | undefined;
  try {
    mkdirSync(dirname(file), { recursive: true });
    if (!existsSync(file)) writeFileSync(file, "", { flag: "a", mode: 0o600 });
    db = new Sqlite(file, { timeout: 0 });
    await whenFree(() =>
      db?.exec(`pragma journal_mode = wal; pragma synchronous = full; pragma secure_delete = on;
                pragma temp_store = memory; pragma journal_size_limit = 67108864`),
    );
    return db;
  } catch (cause) {
    db?.close();
    const message = `Could not open the database ${file}: ${(cause as Error).message}. Check DATABASE_URL.`;
    throw new BothyError("E_DB_UNAVAILABLE", message, { cause });
  }
}

/** One connection writes, for one transaction at a time. Another reads, and so never sees uncommitted work. */
export async function openSqlite(file: string): Promise<Engine> {
  const writing = await openFile(file);
  const reading = new Sqlite(file, { readonly: true });
  const writer = connect(writing);
  let lastTurn: Promise<void> = Promise.resolve();

  async function takeTurn(): Promise<() => void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const before = lastTurn;
    lastTurn = promise;
    await before;
    return resolve;
  }

  return {
    dialect: sqliteDialect,
    reader: connect(reading),
    namespace: "main.",
    async begin(mode) {
      const endTurn = await takeTurn();
      const release = (): void => {
        if (mode === "schema") writing.pragma("foreign_keys = on");
        endTurn();
      };
      try {
        // Foreign keys go off before BEGIN: inside a transaction the pragma does nothing,
        // and rebuilding a parent table would cascade into its children.
        if (mode === "schema") await whenFree(() => writing.pragma("foreign_keys = off"));
        await whenFree(() => writer.run("begin immediate"));
      } catch (error) {
        release();
        throw error;
      }
      return transactionOn(writing, writer, release);
    },
    watch(wake) {
      const timer = setInterval(wake, pollMs).unref();
      return () => clearInterval(timer);
    },
    snapshot: (label) => snapshot(file, label),
    async forgetDeleted() {
      const endTurn = await takeTurn();
      try {
        writer.all("pragma wal_checkpoint(truncate)");
      } finally {
        endTurn();
      }
    },
    async close() {
      const endTurn = await takeTurn();
      reading.close();
      writing.close();
      endTurn();
    },
  };
}
