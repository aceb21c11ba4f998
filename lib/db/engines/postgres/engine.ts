import pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import {
  type Connection,
  type Engine,
  engineError,
  hasCode,
  type Mode,
  mapKeywords,
  perStatement,
  quote,
  type Transaction,
  transactionEnded,
} from "../engine.ts";
import { commitLock, postgresDialect } from "./dialect.ts";

const pollMs = 1000;
const connectionsPerPool = 10;

/** Drizzle writes its SQL for SQLite. This is what Postgres needs changed. */
function translate(sql: string): string {
  let count = 0;
  const unqualified = sql.replace(/ on conflict \("[^)]*\)/, (target) =>
    target.replace(/"\w+"\./g, ""),
  );
  return mapKeywords(unqualified, (part) =>
    part.replace(/\?/g, () => `$${++count}`).replace(/\blike\b/gi, "ilike"),
  );
}

const wideTypes: number[] = [pg.types.builtins.INT8, pg.types.builtins.NUMERIC];
const parseWide = (text: string): number | string =>
  text.includes(".") || Number.isSafeInteger(Number(text)) ? Number(text) : text;
const types = {
  getTypeParser: (oid: number) =>
    wideTypes.includes(oid) ? parseWide : pg.types.getTypeParser(oid),
};

function coded(error: unknown, sql: string): BothyError {
  if (!(error instanceof pg.DatabaseError))
    return engineError("E_DB_UNAVAILABLE", error as Error, sql);
  const { code = "", detail = "" } = error;
  const fields = /\((.*?)\)=/.exec(detail)?.[1]?.replaceAll('"', "").split(", ");
  if (code === "23505") return engineError("E_TX_UNIQUE", error, sql, { fields });
  if (code === "23503") return engineError("E_TX_REF", error, sql, { fields });
  if (code === "40001" || code === "40P01") return engineError("E_TX_CONFLICT", error, sql);
  if (code === "53100") return engineError("E_DB_FULL", error, sql);
  if (code === "22021")
    return new BothyError("E_DB_QUERY", "Text cannot hold a NUL character.", { status: 400 });
  return engineError(
    /^(08|28|3D|53300|57P)/.test(code) ? "E_DB_UNAVAILABLE" : "E_DB_QUERY",
    error,
    sql,
  );
}

type Send = (query: pg.QueryConfig & { rowMode?: "array" }) => Promise<pg.QueryResult>;

// Statements go unnamed: a named one fails behind a pooler, and after a migration changes its table.
const connect = (send: Send, translated: (sql: string) => string): Connection => ({
  all: async (sql, params = []) =>
    (await send({ text: translated(sql), values: [...params] })).rows,
  values: async (sql, params = []) =>
    (await send({ text: translated(sql), values: [...params], rowMode: "array" })).rows,
  run: async (sql, params = []) =>
    (await send({ text: translated(sql), values: [...params] })).rowCount ?? 0,
});

// LOCK TABLE, unlike an advisory lock, takes no snapshot: a transaction that waited sees what it waited for.
const beginnings: Record<Mode, string> = {
  shared: "begin isolation level serializable; lock table _bothy_meta in row share mode",
  exclusive: "begin isolation level read committed; lock table _bothy_meta in exclusive mode",
  schema: `begin isolation level read committed; select pg_advisory_xact_lock(1651471464, hashtext(current_schema()));
    do $$ begin if to_regclass('_bothy_meta') is not null then lock table _bothy_meta in exclusive mode; end if; end $$`,
};

async function begin(
  pool: pg.Pool,
  mode: Mode,
  translated: (sql: string) => string,
): Promise<Transaction> {
  const client = await pool.connect().catch((error) => Promise.reject(coded(error, "begin")));
  let open = true;
  let conflict: BothyError | undefined;
  let kept = 0;
  const send: Send = async (query) => {
    if (!open) throw transactionEnded();
    try {
      return await client.query(query);
    } catch (cause) {
      const error = coded(cause, query.text);
      if (hasCode(error, "E_TX_CONFLICT")) conflict ??= error;
      throw error;
    }
  };
  const script = async (text: string): Promise<pg.QueryResult[]> => [await send({ text })].flat();
  const tx: Transaction = {
    ...connect(send, translated),
    script,
    // A kept unit's savepoint is released on the way to the next unit, which saves a round trip.
    beginUnit: (actor) =>
      script(`${kept > 0 ? "release unit;" : ""} savepoint unit;
              insert into _bothy_units values (${actor === undefined ? "null" : pg.escapeLiteral(actor)})`),
    keepUnit: () => kept++,
    undoUnit: () => script(`rollback to unit; ${kept > 0 ? "" : "release unit"}`),
    flush: () =>
      script(`set constraints all immediate; set constraints all deferred;
              select ${commitLock}, pg_notify('bothy', current_schema())`),
    conflict: () => conflict,
    async commit() {
      if (conflict) throw conflict;
      const results = await script(
        "set constraints all immediate; select current_setting('bothy.ids', true) as ids; commit",
      );
      open = false;
      client.release();
      const ids = String(results[1]?.rows[0].ids ?? "").split(",");
      return ids.slice(1).map((id) => Number(id));
    },
    async rollback() {
      if (!open) return;
      open = false;
      await client.query("rollback").then(
        () => client.release(),
        (error) => client.release(error),
      );
    },
  };
  try {
    await script(beginnings[mode]);
    return tx;
  } catch (error) {
    await tx.rollback();
    throw error;
  }
}

/** Notifications only make it prompt. The timer makes it sure, since a pooler may swallow them. */
function watch(config: pg.ClientConfig, schema: string, wake: () => void): () => void {
  let listener: pg.Client | undefined;
  function listen(): void {
    const client = new pg.Client(config);
    const drop = (): void => {
      if (listener === client) listener = undefined;
      void client.end();
    };
    listener = client;
    client.on("error", drop).on("notification", ({ payload }) => payload === schema && wake());
    client
      .connect()
      .then(() => client.query("listen bothy"))
      .then(wake, drop);
  }
  listen();
  const timer = setInterval(() => (listener ? wake() : [listen(), wake()]), pollMs).unref();
  return () => {
    clearInterval(timer);
    void listener?.end();
  };
}

export async function openPostgres(url: string): Promise<Engine> {
  const config = {
    connectionString: url,
    types,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: 30_000,
  };
  const newPool = (): pg.Pool =>
    // A lost connection also fails its query, or is dropped from the pool, so the events need no more than a listener.
    new pg.Pool({ ...config, max: connectionsPerPool, allowExitOnIdle: true })
      .on("error", () => {})
      .on("connect", (client) => client.on("error", () => {}));
  // Apart, so that transactions which hold every connection can still read through their outer ctx.
  const [readers, writers] = [newPool(), newPool()];
  const close = async (): Promise<void> => void (await Promise.all([readers.end(), writers.end()]));
  const translated = perStatement(translate);
  const reader = connect(
    (query) => readers.query(query).catch((error) => Promise.reject(coded(error, query.text))),
    translated,
  );
  try {
    const schema = String((await reader.values("select current_schema()"))[0]?.[0]);
    return {
      dialect: postgresDialect,
      reader,
      namespace: `${quote(schema)}.`,
      begin: (mode) => begin(writers, mode, translated),
      watch: (wake) => watch(config, schema, wake),
      snapshot: () => undefined,
      forgetDeleted: async () => {},
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A new, empty schema in the database at `url`, and a URL that leads to it. */
export async function createSchema(
  url: string,
  name: string,
): Promise<{ url: string; drop(): Promise<void> }> {
  async function run(sql: string): Promise<void> {
    const engine = await openPostgres(url);
    await Promise.resolve(engine.reader.run(sql)).finally(engine.close);
  }
  await run(`create schema ${quote(name)}`);
  const inner = new URL(url);
  inner.searchParams.set(
    "options",
    `${inner.searchParams.get("options") ?? ""} -c search_path=${name}`.trim(),
  );
  return { url: inner.href, drop: () => run(`drop schema if exists ${quote(name)} cascade`) };
}
