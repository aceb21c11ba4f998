import { BothyError } from "../../schema/error.ts";
import type { Connection, Dialect, Transaction } from "../engines/engine.ts";
import { onFirstUse } from "../engines/log-table.ts";
import { newDatabaseNote, placeCanary } from "./canary.ts";
import type { TableGroups } from "./library-tables.ts";

// `_bothy_meta` holds facts about the database itself, each as JSON under a name.

/**
 * - formats: the format version of each group of the library's tables.
 * - horizon: how far history has been pruned (log/horizon.ts).
 * - drafts: what dev has added with no migration (migrations/dev-sync.ts).
 * - erasure: set while copies of erased documents may remain (log/erased-copies.ts).
 * - erased: differs after each erasure, which may add nothing to the log. Backups look at it.
 * - offsiteReport, offsiteMails: the notes of the alarm in lib/backups/.
 * - survey, packed: how much packing would save, and then how far it has got (log/packer.ts).
 */
type MetaName =
  | "formats"
  | "horizon"
  | "drafts"
  | "erasure"
  | "erased"
  | "offsiteReport"
  | "offsiteMails"
  | "survey"
  | "packed";

export const metaTable = "_bothy_meta";

export async function readMeta<T>(connection: Connection, name: MetaName): Promise<T | undefined> {
  const [row] = await connection.all<{ value: string }>(
    "select value from _bothy_meta where name = ?",
    [name],
  );
  return row && JSON.parse(row.value);
}

export async function writeMeta(
  connection: Connection,
  name: MetaName,
  value: unknown,
): Promise<void> {
  await connection.run(
    `insert into _bothy_meta (name, value) values (?, ?)
     on conflict (name) do update set value = excluded.value`,
    [name, JSON.stringify(value)],
  );
}

/** Deletes a fact, unless it no longer has this value. */
export async function deleteMeta(
  connection: Connection,
  name: MetaName,
  value: unknown,
): Promise<void> {
  const sql = "delete from _bothy_meta where name = ? and value = ?";
  await connection.run(sql, [name, JSON.stringify(value)]);
}

/** Runs the upgrades that the log and each group have not had yet, inside a schema transaction. */
export async function upgradeFormats(
  tx: Transaction,
  dialect: Dialect,
  groups: TableGroups,
): Promise<void> {
  await tx.script(
    "create table if not exists _bothy_meta (name text primary key, value text not null)",
  );
  const formats = (await readMeta<Record<string, number>>(tx, "formats")) ?? {};
  const isNewDatabase = formats.log === undefined;
  const missingUpgrades: string[] = [];
  for (const [group, upgrades] of Object.entries({ log: dialect.logFormat, ...groups })) {
    const format = formats[group] ?? 0;
    if (format > upgrades.length) {
      throw new BothyError(
        "E_DB_FORMAT",
        `A newer Bothy wrote this database: its "${group}" tables have format ${format}, ` +
          `and this release knows ${upgrades.length}. ` +
          "Upgrade Bothy, or restore a backup from before the upgrade.",
      );
    }
    const needed = upgrades.findLastIndex((sql) => sql !== onFirstUse) + 1;
    missingUpgrades.push(...upgrades.slice(format, needed));
    formats[group] = Math.max(format, needed);
  }
  if (missingUpgrades.length === 0) return;
  await tx.script(missingUpgrades.join("\n;\n"));
  await writeMeta(tx, "formats", formats);
  if (isNewDatabase) await placeCanary(tx, newDatabaseNote);
}

/** Records the log's format, for a change that `onFirstUse` has put off. */
export async function setLogFormat(tx: Connection, log: number): Promise<void> {
  await writeMeta(tx, "formats", { ...(await readMeta<object>(tx, "formats")), log });
}
