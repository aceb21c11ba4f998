import { wouldBeCreated } from "../engines/location.ts";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { type Connection, type Dialect, type EngineName, type StoredTable, type Transaction } from "../engines/engine.ts";
import { keywordsOf } from "../engines/sql-text.ts";
import { databaseLocation, type Located, openEngine } from "../engines/location.ts";
import { followMigration, isFill } from "../log/rewrite.ts";
import { libraryTables } from "../store/library-tables.ts";

export interface Migration {
  name: string;
  checksum: string;
  sql: string;
}

export interface MigrationState {
  name: string;
  /** "changed": edited since it was applied. "unknown": applied, but not in this release. */
  state: "applied" | "pending" | "changed" | "unknown";
  appliedAt?: Date;
}

export const statementBreak = "--> statement-breakpoint";

/** In a new custom migration. Without it, a save in dev would apply the empty file and so fix its checksum. */
export const unfinishedMark = "-- Unfinished: write the SQL below, then delete this line.";

export const unfinished = (name: string): BothyError =>
  new BothyError(
    "E_MIGRATION_INVALID",
    `The migration ${name} is unfinished. Delete the line that says so in both files.`,
  );

/** The folders in `migrations/`, in the order in which they run. */
export const migrationNames = (folder: string): string[] =>
  (existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : [])
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith("."))
    .map((entry) => entry.name)
    .sort();

export function shippedMigrations(folder: string, engine: EngineName): Migration[] {
  const loose = existsSync(folder) && readdirSync(folder).find((name) => name.endsWith(".sql"));
  if (loose) {
    const message = `migrations/${loose} would never run. A migration is a folder: make one with ./task db generate --custom.`;
    throw new BothyError("E_MIGRATION_INVALID", message);
  }
  return migrationNames(folder).map((name) => {
    const file = join(folder, name, `${engine}.sql`);
    if (!existsSync(file)) throw new BothyError("E_MIGRATION_INVALID", `The migration ${name} has no ${engine}.sql.`);
    // A checkout on Windows changes line endings, and is still the same migration.
    const sql = readFileSync(file, "utf8").replace(/^\uFEFF|\r(?=\n)/g, "");
    return { name, sql, checksum: createHash("sha256").update(sql).digest("hex") };
  });
}

interface Applied {
  name: string;
  checksum: string;
  applied_at: number;
}

const appliedIn = async (connection: Connection): Promise<Applied[]> =>
  connection.all("select * from _bothy_migrations");

function statesOf(shipped: Migration[], applied: Applied[]): MigrationState[] {
  const names = [...new Set([...shipped, ...applied].map(({ name }) => name))].sort();
  return names.map((name) => {
    const [file, row] = [shipped.find((each) => each.name === name), applied.find((each) => each.name === name)];
    if (!row) return { name, state: "pending" };
    const state = !file ? "unknown" : file.checksum === row.checksum ? "applied" : "changed";
    return { name, state, appliedAt: new Date(row.applied_at) };
  });
}

export const migrationStates = async (connection: Connection, shipped: Migration[]): Promise<MigrationState[]> =>
  statesOf(shipped, await appliedIn(connection));

/** Each migration that is shipped or applied. It changes nothing, and needs no running system. */
export async function migrationStatus(sys: Located & { paths: Pick<Paths, "migrations"> }): Promise<MigrationState[]> {
  const location = databaseLocation(sys);
  const shipped = shippedMigrations(sys.paths.migrations, location.engine);
  if (wouldBeCreated(location)) return statesOf(shipped, []);
  const { dialect, reader, close } = await openEngine(location);
  try {
    return statesOf(shipped, (await dialect.describe(reader)).has("_bothy_migrations") ? await appliedIn(reader) : []);
  } finally {
    await close();
  }
}

export const loggedIn = (stored: Map<string, StoredTable>): string[] =>
  [...stored.keys()].filter((table) => stored.get(table)?.logged);

/** Makes the log's triggers match the tables as they now are, or with `on` false, takes them off. */
export async function setLogging(tx: Transaction, dialect: Dialect, tables: Set<string>, on: boolean): Promise<void> {
  const scripts = [...(await dialect.describe(tx))]
    .filter(([table, { logged }]) => tables.has(table) && logged !== on)
    .map(([table, { columns }]) =>
      on ? dialect.startLogging(table, [...columns.keys()]) : dialect.stopLogging(table),
    );
  await tx.script(scripts.join("\n"));
}

async function runStatement(tx: Transaction, dialect: Dialect, statement: string, logged: Set<string>): Promise<void> {
  const words = keywordsOf(statement.replace(/create\s+trigger[\s\S]*/i, "create"));
  if (/(^|;)\s*(begin|commit|end|rollback)(\s+\w+)?\s*(;|$)/i.test(words)) {
    throw new Error("It must not begin or end a transaction, since it runs inside one");
  }
  if (/\b(create|alter|drop)\b/i.test(words) || !/\b(insert|update|delete)\b/i.test(words) || isFill(statement)) {
    return void (await tx.script(statement));
  }
  // A statement that only changes data is logged like any other write.
  await setLogging(tx, dialect, logged, true);
  await tx.beginUnit(undefined);
  await tx.script(statement);
  await tx.keepUnit();
  await tx.flush();
  await setLogging(tx, dialect, logged, false);
}

function failed(name: string, dialect: Dialect, cause: Error): BothyError {
  const unfilled = dialect.unfilledColumn(cause);
  const field = unfilled && `${unfilled.table}.${unfilled.column}`;
  const again = `If no database has applied it, delete migrations/${name} and generate it again`;
  const advice = field
    ? `Some rows have no value for ${field}. ${again} with --fill ${field}=VALUE. Otherwise, mend those rows.`
    : `${cause.message}\n${again}, or edit its SQL. Otherwise, mend the data.`;
  return new BothyError(
    "E_MIGRATION_FAILED",
    `The migration ${name} failed, and the database is as it was. ${advice}`,
    {
      cause,
    },
  );
}

/** Runs one migration in a schema transaction whose `logged` tables have their triggers off. Gives its renamed tables. */
export async function applyMigration(tx: Transaction, dialect: Dialect, migration: Migration, logged: Set<string>) {
  const log = await followMigration(tx, dialect, logged);
  try {
    for (const statement of migration.sql.split(statementBreak)) {
      await runStatement(tx, dialect, statement, logged);
      await log.afterStatement(statement);
    }
    await dialect.checkReferences(tx);
  } catch (cause) {
    throw failed(migration.name, dialect, cause as Error);
  }
  const row = [migration.name, migration.checksum, Date.now()];
  await tx.run("insert into _bothy_migrations (name, checksum, applied_at) values (?, ?, ?)", row);
  return log.finish();
}
