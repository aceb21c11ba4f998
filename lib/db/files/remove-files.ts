import { originalKey, thumbnailsPrefix } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import type { Ctx } from "../../system/system.ts";
import { execute, query, write } from "../store/sql.ts";
import { undiscardedOf } from "./undiscarded.ts";

/** A record as it was when it was judged. */
export interface JudgedFile {
  id: string;
  touches: number;
}

const filesPerCommit = 100;

async function removeBytes(sys: Ctx, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  const storage = await storageOf(sys);
  for (const id of ids) {
    await storage.remove(originalKey(id));
    await storage.removeAll(thumbnailsPrefix(id));
  }
  const marks = ids.map(() => "?").join(", ");
  await execute(sys, `delete from _bothy_removed_files where id in (${marks})`, ids);
}

/** Removes files with their thumbnails, but not one that was touched since it was judged. */
export async function removeFiles(sys: Ctx, files: JudgedFile[]): Promise<void> {
  for (let start = 0; start < files.length; start += filesPerCommit) {
    const removed = await write(sys, async (writer) => {
      const ids: string[] = [];
      for (const { id, touches } of files.slice(start, start + filesPerCommit)) {
        const sql = "delete from _bothy_files where id = ? and touches = ?";
        if ((await writer.run(sql, [id, touches])) === 0) continue;
        await writer.run("insert into _bothy_removed_files (id) values (?)", [id]);
        ids.push(id);
      }
      return ids;
    });
    await removeBytes(sys, removed);
  }
}

/** Finishes the removals that a killed process or a failing storage has left half done. */
export async function finishRemovals(sys: Ctx): Promise<void> {
  const sql = `select id from _bothy_removed_files limit ${filesPerCommit}`;
  while (true) {
    const ids = (await query<{ id: string }>(sys, sql)).map(({ id }) => id);
    if (ids.length === 0) return;
    await removeBytes(sys, ids);
  }
}

/** Removes at once those of the files that no operation, job or session has named. */
export async function discardFiles(ctx: Ctx, ids: readonly string[]): Promise<void> {
  const undiscarded = undiscardedOf(ctx);
  for (const id of ids) undiscarded.add(id);
  const files = ids.map((id) => ({ id, touches: 0 }));
  await removeFiles(ctx, files);
  for (const id of ids) undiscarded.delete(id);
}
