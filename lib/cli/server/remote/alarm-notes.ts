// The database has what the off-site alarm has told each admin. A restore must not turn that back,
// or a mail would come twice, or the one about recovery never.
import type { Engine } from "../../../db/engines/engine.ts";
import { databaseLocation, openEngine, wouldBeCreated } from "../../../db/engines/location.ts";
import { readMeta, writeMeta } from "../../../db/store/meta.ts";
import type { Paths } from "../../../system/paths.ts";
import { prodConfig } from "../prod-config.ts";
import { silentLog } from "./databases/silent-log.ts";

/** Returns undefined if it fails: the database may be ruined, and a restore matters more. */
async function tryOnDatabase<T>(
  paths: Paths,
  use: (engine: Engine) => Promise<T>,
): Promise<T | undefined> {
  const location = databaseLocation({ config: prodConfig(paths), paths });
  if (wouldBeCreated(location)) return undefined;
  try {
    const engine = await openEngine(location, { log: silentLog });
    return await use(engine).finally(() => engine.close());
  } catch {
    return undefined;
  }
}

/** Reads the notes. Returns the function that puts them in the database that has been restored. */
export async function keepAlarmNotes(paths: Paths): Promise<() => Promise<void>> {
  const notes = await tryOnDatabase(paths, ({ reader }) => readMeta(reader, "offsiteMails"));
  return () =>
    tryOnDatabase(paths, async (engine) => {
      if (!notes && !(await readMeta(engine.reader, "offsiteMails"))) return;
      const tx = await engine.begin("upkeep");
      try {
        await writeMeta(tx, "offsiteMails", notes ?? {});
        await tx.commit();
      } finally {
        await tx.rollback();
      }
    });
}
