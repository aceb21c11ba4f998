import { readdirSync, realpathSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Heartbeats } from "../heartbeats.ts";

// Nothing can be written to the database while another writer has its lock. So each heartbeat is an
// empty file beside it, whose modification time is when the heartbeat runs out. The calls are
// synchronous because Node's thread pool is one more queue to wait in.

/** Returns 0 if there is no such file. */
const modifiedAt = (path: string): number =>
  Math.round(statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0);

export function sqliteHeartbeats(databaseFile: string): Required<Heartbeats> {
  // Processes may reach one database by different links.
  const realFile = realpathSync(databaseFile);
  const folder = dirname(realFile);
  const prefix = `${basename(realFile)}-heartbeat-`;
  const pathOf = (holder: string): string => join(folder, prefix + encodeURIComponent(holder));

  /** Deletes the files that killed processes have left. */
  function deleteRunOut(): void {
    // A file that another process has just made has the present time, until its own is set.
    const aMinuteAgo = Date.now() - 60_000;
    for (const name of readdirSync(folder)) {
      const path = join(folder, name);
      if (name.startsWith(prefix) && modifiedAt(path) < aMinuteAgo) rmSync(path, { force: true });
    }
  }

  return {
    afterStatement: new Set(),
    read: async (holder) => modifiedAt(pathOf(holder)),
    async write(holder, aliveUntil) {
      const path = pathOf(holder);
      const isNew = modifiedAt(path) === 0;
      if (isNew) writeFileSync(path, "", { mode: 0o600 });
      utimesSync(path, new Date(), new Date(aliveUntil));
      if (isNew) deleteRunOut();
    },
    remove: async (holder) => rmSync(pathOf(holder), { force: true }),
  };
}
