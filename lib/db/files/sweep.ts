import type { Ctx } from "../../system/system.ts";
import { write } from "../store/sql.ts";
import { longReaderOf } from "../store/store.ts";
import { findUnnamed } from "./find-unnamed.ts";
import { sweepMarkers } from "./markers.ts";
import { discardFiles, finishRemovals, type JudgedFile, removeFiles } from "./remove-files.ts";
import { undiscardedOf } from "./undiscarded.ts";

// Removes the files that nothing names. It writes only where there is something to change, and any
// number of processes may sweep at once.

/** Bounds the memory of a sweep, which reads the database once for each so many files. */
const filesPerPass = 100_000;
const mostTries = 3;

async function clearDoubts(sys: Ctx, files: JudgedFile[]): Promise<void> {
  const sql = "update _bothy_files set is_doubted = 0 where id = ? and touches = ?";
  for (const { id, touches } of files) await write(sys, (writer) => writer.run(sql, [id, touches]));
}

async function judge(sys: Ctx, files: JudgedFile[]): Promise<Set<string> | undefined> {
  const ids = files.map(({ id }) => id);
  for (let tries = 0; tries < mostTries; tries++) {
    const unnamed = await findUnnamed(sys.store.database, ids);
    if (unnamed) return unnamed;
  }
  return undefined;
}

/** Judges the records that meet an SQL condition. */
async function sweepRecords(sys: Ctx, condition: string): Promise<void> {
  const sql = `select id, touches, is_doubted from _bothy_files
    where ${condition} and id > ? order by id limit ${filesPerPass}`;
  let after = "";
  while (true) {
    const files = await longReaderOf(sys.store.database).all<JudgedFile & { is_doubted: number }>(
      sql,
      [after],
    );
    const unnamed = files.length > 0 && (await judge(sys, files));
    if (!unnamed) return;
    await removeFiles(
      sys,
      files.filter(({ id }) => unnamed.has(id)),
    );
    await clearDoubts(
      sys,
      files.filter(({ id, is_doubted }) => is_doubted && !unnamed.has(id)),
    );
    if (files.length < filesPerPass) return;
    after = files.at(-1)?.id as string;
  }
}

export async function sweepDoubted(sys: Ctx): Promise<void> {
  await discardFiles(sys, [...undiscardedOf(sys)]);
  await sweepRecords(sys, "is_doubted = 1");
  await finishRemovals(sys);
}

export async function sweepAll(sys: Ctx, now = Date.now()): Promise<void> {
  await sweepRecords(sys, `keep_until <= ${now}`);
  await finishRemovals(sys);
  await sweepMarkers(sys, now);
}
