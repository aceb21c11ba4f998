import { BothyError } from "../../schema/error.ts";
import type { Connection, Dialect, Transaction } from "../engines/engine.ts";

/** Declarations, filled as modules load. They say nothing about any one system. */
const groups = new Map<string, readonly string[]>();

/**
 * Declares tables of the library's own, named `_bothy_…`, which stay out of the log. Each step is the SQL that leads
 * to the next format: append steps, and never edit one. Call it at the top level of a module, so that `useDb` sees it.
 */
export function libraryTables(group: string, steps: readonly string[]): void {
  groups.set(group, steps);
}

export async function readMeta<T>(connection: Connection, name: string): Promise<T | undefined> {
  const [row] = await connection.all<{ value: string }>(
    "select value from _bothy_meta where name = ?",
    [name],
  );
  return row && JSON.parse(row.value);
}

export async function writeMeta(
  connection: Connection,
  name: string,
  value: unknown,
): Promise<void> {
  await connection.run(
    "insert into _bothy_meta (name, value) values (?, ?) on conflict (name) do update set value = excluded.value",
    [name, JSON.stringify(value)],
  );
}

/** Creates the library's tables or brings them up to date, inside a schema transaction. */
export async function upgradeLibraryTables(tx: Transaction, dialect: Dialect): Promise<void> {
  await tx.script(
    "create table if not exists _bothy_meta (name text primary key, value text not null)",
  );
  const stored = (await readMeta<Record<string, number>>(tx, "formats")) ?? {};
  const formats = { ...stored };
  const scripts: string[] = [];
  for (const [group, steps] of [["log", dialect.logFormat] as const, ...groups]) {
    const format = stored[group] ?? 0;
    if (format > steps.length) {
      const message = `A newer Bothy wrote this database: its "${group}" tables have format ${format}, and this release knows ${steps.length}. Upgrade Bothy, or restore a backup from before the upgrade.`;
      throw new BothyError("E_DB_FORMAT", message);
    }
    scripts.push(...steps.slice(format));
    formats[group] = steps.length;
  }
  if (scripts.length === 0) return;
  await tx.script(scripts.join("\n;\n"));
  await writeMeta(tx, "formats", formats);
}
