import type { Connection } from "../engines/engine.ts";

// Release 0.1.0 leaves no trace of itself but one: every minute, in every role, it deletes the old
// rows of `_bothy_messages`. The *canary* is a row there that later releases leave alone. So while
// it lasts, no process of 0.1.0 has been running for a minute.
//
// Its id is below those of messages, so no subscriber gets it. Its payload is a note of our own.

/** The note that a database starts with, if a release after 0.1.0 made it. */
export const newDatabaseNote = "new database";

/** The canary's note, or undefined if it is gone. */
export async function readCanary(connection: Connection): Promise<string | undefined> {
  const [row] = await connection.values("select payload from _bothy_messages where id = -1");
  return row?.[0] as string | undefined;
}

/** Call it where there is no canary. */
export async function placeCanary(connection: Connection, note: string): Promise<void> {
  // The newest row is never deleted, so the canary needs one after it.
  await connection.run(
    `insert into _bothy_messages (id, time, channel, payload)
     values (-1, 0, 'bothy.canary', ?), (0, 0, 'bothy.canary', '') on conflict (id) do nothing`,
    [note],
  );
}

/** Returns false if there was no canary with this note. */
export const removeCanary = async (connection: Connection, note: string): Promise<boolean> =>
  (await connection.run("delete from _bothy_messages where id = -1 and payload = ?", [note])) > 0;
