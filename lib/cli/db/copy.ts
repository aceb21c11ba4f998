import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import type { Engine, StoredTable, Transaction } from "../../db/engines/engine.ts";
import { databaseLocation, isPostgresUrl, openEngine } from "../../db/engines/location.ts";
import { logTable } from "../../db/engines/log-table.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { checkSqlite } from "../../db/engines/sqlite/backup.ts";
import { readHorizon } from "../../db/log/as-of.ts";
import { bringUpToDate, type Preparing, prepareDatabase } from "../../db/migrations/on-start.ts";
import { loggedIn, setLogging } from "../../db/migrations/runner.ts";
import { writeMeta } from "../../db/store/meta.ts";
import { BothyError } from "../../schema/error.ts";

const rowsPerStep = 200;
const mostParams = 30_000;
/** These describe one database, and the other has its own. */
const notCopied = ["_bothy_meta", "_bothy_migrations"];

const refusal = (problem: string): BothyError =>
  new BothyError("E_DB_COPY", `Nothing was copied. ${problem}`);

/** A count and a checksum of rows that does not depend on their order or their engine. */
function newTally() {
  const tally = {
    count: 0,
    sum: 0n,
    add(rows: unknown[][]): void {
      for (const row of rows) {
        const texts = row.map((value) =>
          value === null ? null : String(typeof value === "boolean" ? +value : value),
        );
        tally.sum += BigInt(
          `0x${createHash("sha256").update(JSON.stringify(texts)).digest("hex")}`,
        );
      }
      tally.count += rows.length;
    },
  };
  return tally;
}

/** Copies one table, then reads it back and compares. Gives the number of rows. */
async function copyTable(
  from: Transaction,
  to: Transaction,
  name: string,
  { columns }: StoredTable,
): Promise<number> {
  const [table, names] = [quote(name), [...columns.keys()].map(quote)];
  const limit = Math.min(rowsPerStep, Math.floor(mostParams / names.length));
  const [sent, stored] = [newTally(), newTally()];
  for (let after: unknown = Number.NEGATIVE_INFINITY; ; ) {
    const select = `select rowid, ${names} from ${table} where rowid > ? order by rowid limit ${limit}`;
    const page = await from.values(select, [after], true);
    if (page.length === 0) break;
    after = page.at(-1)?.[0];
    const rows = page.map((row) => row.slice(1));
    await to.run(
      `insert into ${table} (${names}) values ${rows.map(() => `(${names.map(() => "?")})`)}`,
      rows.flat(),
    );
    sent.add(rows);
  }
  await to.script(`declare copied cursor for select ${names} from ${table}`);
  for (let more = true; more; ) {
    const rows = await to.values(`fetch ${rowsPerStep} from copied`);
    stored.add(rows);
    more = rows.length > 0;
  }
  await to.script("close copied");
  if (sent.count === stored.count && sent.sum === stored.sum) return sent.count;
  throw refusal(`The rows of ${name} read back differently from Postgres.`);
}

async function copyAll(
  source: Engine,
  from: Transaction,
  target: Engine,
  to: Transaction,
  sys: Preparing,
  report: (line: string) => void,
) {
  const { dialect } = target;
  for (const name of (await dialect.describe(to)).keys()) {
    const holdsData = name === logTable || !name.startsWith("_bothy_");
    if (holdsData && (await to.values(`select 1 from ${quote(name)} limit 1`)).length > 0) {
      throw refusal(`The Postgres database already has rows in ${name}. Use an empty one.`);
    }
  }
  await bringUpToDate(to, target, sys);
  const [tables, made] = [await source.dialect.describe(from), await dialect.describe(to)];
  const logged = new Set(loggedIn(made));
  const copied = [...tables].filter(([name]) => made.has(name) && !notCopied.includes(name));
  for (const [name, table] of tables) {
    if (made.has(name)) continue;
    if (table.logged)
      throw refusal(`The table ${name} is not in the schema. Run ./task db generate.`);
    report(`Left behind: ${name}, which no migration makes on Postgres`);
  }

  await setLogging(to, dialect, logged, false);
  // Migrations may have inserted rows, which the source has too.
  await to.script(`truncate ${copied.map(([name]) => quote(name))}`);
  const finish = await dialect.beginLoad(to);
  for (const [name, table] of copied)
    report(`${name}: ${await copyTable(from, to, name, table)} rows, verified`);
  await finish();
  const horizon = await readHorizon(from);
  if (horizon) await writeMeta(to, "horizon", horizon);
  await setLogging(to, dialect, logged, true);
}

/** Copies the system's SQLite database, log included, into an empty Postgres database, in one transaction. */
export async function copyDatabase(
  sys: Preparing,
  url: string,
  report: (line: string) => void,
): Promise<void> {
  const location = databaseLocation(sys);
  if (location.engine !== "sqlite")
    throw refusal("DATABASE_URL must name the SQLite file to copy from.");
  if (!isPostgresUrl(url)) throw refusal("The URL to copy to must start with postgres://.");
  if (!existsSync(location.file)) {
    const advice =
      "Set APP_ENV to the one that has the data (dev or prod), or DATABASE_URL to its file.";
    throw refusal(`${location.file} does not exist. ${advice}`);
  }
  checkSqlite(location.file);
  await using cleanup = new AsyncDisposableStack();
  const opened = (engine: Engine): Engine => cleanup.adopt(engine, engine.close);
  const begun = (tx: Transaction): Transaction =>
    cleanup.adopt(tx, async () => void (await tx.rollback()));
  const target = opened(await openEngine({ engine: "postgres", url }));
  const source = opened(await openEngine(location));
  await prepareDatabase(source, sys);
  // Holding the write lock keeps the source still, should the app be running.
  const [from, to] = [begun(await source.begin("exclusive")), begun(await target.begin("schema"))];
  await copyAll(source, from, target, to, sys, report);
  await to.commit();
}
