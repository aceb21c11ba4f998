import type { Dialect, Transaction } from "../engines/engine.ts";
import type { StoredTables } from "../engines/stored-tables.ts";

// A table's changes reach the log through triggers, whose SQL is each engine's own. They name the
// table's columns, so they come off before a table is altered and are made again afterwards.

/** The names of the tables that have the triggers. */
export const loggedTablesIn = (stored: StoredTables): string[] =>
  [...stored].filter(([, { logged }]) => logged).map(([name]) => name);

/** Gives up-to-date triggers to those of these tables that exist. */
export async function startLogging(
  tx: Transaction,
  dialect: Dialect,
  tables: Set<string>,
): Promise<void> {
  const scripts: string[] = [];
  for (const [name, stored] of await dialect.describe(tx)) {
    if (tables.has(name)) scripts.push(await dialect.startLogging(tx, name, stored));
  }
  await tx.script(scripts.join("\n"));
}

/** Takes the triggers off those of these tables that have them. */
export async function stopLogging(
  tx: Transaction,
  dialect: Dialect,
  tables: Set<string>,
): Promise<void> {
  const scripts = loggedTablesIn(await dialect.describe(tx))
    .filter((name) => tables.has(name))
    .map((name) => dialect.stopLogging(name));
  await tx.script(scripts.join("\n"));
}
