import { randomUUID } from "node:crypto";
import type { Connection } from "../engines/engine.ts";
import { deleteMeta, readMeta, writeMeta } from "../store/meta.ts";
import { write } from "../store/sql.ts";
import { type Database, outsideAnyScope } from "../store/store.ts";

// SQLite keeps old copies of pages in its write-ahead log, and cannot drop them while anyone reads
// or writes. So an erasure leaves a mark in the database, which stays until some process has
// dropped the copies.

const retryMs = 200;

const retryTimers = new WeakMap<Database, NodeJS.Timeout>();

/** Call it in the transaction that erases. Each mark differs, so none is cleared for another. */
export async function markErasure({ engine }: Database, writer: Connection): Promise<void> {
  await writeMeta(writer, "erased", randomUUID());
  if (engine.forgetDeleted) await writeMeta(writer, "erasure", randomUUID());
}

/** Returns false if the copies are still there. */
async function dropCopies(database: Database): Promise<boolean> {
  const { reader, forgetDeleted } = database.engine;
  const mark = forgetDeleted && (await readMeta<string>(reader, "erasure"));
  if (!mark) return true;
  if (!(await forgetDeleted())) return false;
  if (!database.closed) {
    await write(outsideAnyScope(database), (writer) => deleteMeta(writer, "erasure", mark));
  }
  return true;
}

/** Drops the copies of what has been erased, now or else as soon as it can. It never fails. */
export async function forgetErased(database: Database): Promise<void> {
  clearTimeout(retryTimers.get(database));
  try {
    const isDone = await database.runningScope.exit(() => dropCopies(database));
    if (isDone || database.closed) return;
    clearTimeout(retryTimers.get(database));
    retryTimers.set(database, setTimeout(forgetErased, retryMs, database).unref());
  } catch (err) {
    const message = "Could not yet drop the copies of erased documents; will try again";
    if (!database.closed) database.sys.log.warn({ err }, message);
  }
}
