import { hash } from "node:crypto";
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../../../schema/error.ts";
import { originalKey } from "../../../../storage/keys.ts";
import { secretsFile, secretsFileName } from "../../prod-config.ts";
import { databaseOf } from "../databases/open-database.ts";
import type { RecordedFile, ServerDatabase } from "../databases/server-database.ts";
import type { Site } from "../site.ts";
import {
  type CopyManifest,
  checkFreeSpace,
  copyFolder,
  describeFiles,
  manifestName,
} from "./contents.ts";
import {
  type Copy,
  describeCopy,
  labelsOf,
  newSeries,
  openRepository,
  originOf,
} from "./copies.ts";
import { filesFolder, keepPinIfWhole, pinFiles, pinsFolder } from "./pins.ts";
import { resticOf } from "./restic.ts";
import { type CopierState, type Records, workFolder } from "./state.ts";

const mostTries = 4;
/** Long enough for another machine to thin out its copies. */
const lockWaitSeconds = 60;

/** Throws unless the live database is one that the repository has copies of, or may have. */
export function checkBelongs(copies: Copy[], origin: string, state: CopierState): void {
  const newest = copies.at(-1);
  const isKnown = copies.some((copy) => copy.origin === origin);
  if (!newest || isKnown || state.adopted === origin) return;
  throw new BothyError(
    "E_OFFSITE_NOT_RESTORED",
    "Nothing is being copied, because the repository holds another database than this server's. " +
      `Its newest copy is from ${describeCopy(newest)}.\n` +
      "To bring that here: ./task restore --at latest\n" +
      "To back up this server's database instead: ./task backup --offsite --start-over",
  );
}

const lostDigest = (lost: RecordedFile[]): string => hash("sha256", JSON.stringify(lost));

/** Copies the database to `file`, and pins the local files that this copy names. */
async function copyAndPin(
  database: ServerDatabase,
  file: string,
  folder: string | undefined,
  state: CopierState,
): Promise<{ time: Date; files: RecordedFile[]; lost: RecordedFile[] }> {
  let lostBefore = state.lost?.digest;
  for (let tries = 1; ; tries++) {
    const time = new Date();
    rmSync(file, { force: true });
    await database.copyTo(file, { forDeduplication: true });
    if (!folder) return { time, files: [], lost: [] };

    const records = (await database.fileRecordsIn(file)).sort((a, b) => (a.id < b.id ? -1 : 1));
    pinFiles(folder, new Set(records.map(({ id }) => originalKey(id))));
    const { files = [], lost = [] } = Object.groupBy(records, ({ id, size }) =>
      keepPinIfWhole(folder, originalKey(id), size) ? "files" : "lost",
    );
    // A record is deleted before its bytes are. So the next copy of the database no longer names a
    // file that was erased just now, and one that it still names is really lost.
    if (lost.length === 0 || lostDigest(lost) === lostBefore || tries === mostTries) {
      return { time, files, lost };
    }
    lostBefore = lostDigest(lost);
  }
}

/**
 * Makes a copy unless the newest holds the same, and notes the outcome in the records. With nothing
 * to copy, it makes no request to the store. Returns whether it made one.
 */
export async function copyIfChanged(site: Site, records: Records): Promise<boolean> {
  const { state, report } = records;
  const restic = resticOf(site);
  const database = await databaseOf(site.paths);
  const folder = filesFolder(site);
  const secrets = readFileSync(secretsFile(site.paths));
  const markedAt = Date.now();
  const mark = hash("sha256", JSON.stringify([await database.changeMark(), folder, secrets]));
  // A copy that is dated ahead, by a clock that was wrong, is one that a restore passes over.
  if (mark === state.mark && (report.copiedAt ?? 0) <= markedAt) {
    report.unchangedAt = markedAt;
    return false;
  }

  // First, so that what has been erased is let go even while the store cannot be reached.
  if (folder) pinFiles(folder);
  const copies = await openRepository(restic, report);
  const origin = await originOf(site);
  checkBelongs(copies, origin, state);

  const staging = join(workFolder(site), copyFolder);
  const clear = (): void => rmSync(staging, { recursive: true, force: true });
  clear();
  try {
    mkdirSync(staging, { mode: 0o700 });
    checkFreeSpace(staging, await database.sizeInBytes());
    const name = `database${database.extension}`;
    const { time, files, lost } = await copyAndPin(database, join(staging, name), folder, state);
    const pins = folder && files.length > 0 ? pinsFolder(folder) : "";
    const size = statSync(join(staging, name)).size;
    const manifest: CopyManifest = { database: { name, size }, pins, files, lost };
    writeFileSync(join(staging, manifestName), JSON.stringify(manifest));
    writeFileSync(join(staging, secretsFileName), secrets, { mode: 0o600 });

    // A new series saves from thinning the last copy of lost files, or of another database.
    const hasLostMore = lost.length > 0 && lostDigest(lost) !== state.lost?.digest;
    const isOther = copies.some((copy) => copy.series === state.series && copy.origin !== origin);
    const series = !state.series || hasLostMore || isOther ? newSeries() : state.series;
    const labels = labelsOf({ time, series, origin, isComplete: lost.length === 0 });
    const sources = pins ? [copyFolder, pins] : [copyFolder];
    await restic(["backup", "--quiet", ...labels, ...sources], { lockWaitSeconds });

    state.series = series;
    state.mark = mark;
    state.lost =
      lost.length > 0 ? { description: describeFiles(lost), digest: lostDigest(lost) } : undefined;
    report.copiedAt = time.getTime();
    return true;
  } finally {
    clear();
  }
}
