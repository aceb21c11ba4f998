import { parseArgs } from "node:util";
import { BothyError } from "../../../schema/error.ts";
import type { Paths } from "../../../system/paths.ts";
import { filesPlace } from "../files-place.ts";
import { namesRepository } from "../restic-settings.ts";
import { listBackups } from "./backup-files.ts";
import { migrationsInState, sqliteFile } from "./database.ts";
import { goLive } from "./go-live.ts";
import {
  describeRelease,
  listReleases,
  liveRelease,
  type Release,
  releasePaths,
} from "./releases.ts";
import type { Site } from "./site.ts";

/** The shortest start of a commit's hash that git itself accepts. */
const minHashLength = 4;

const matches = ({ name, commit }: Release, wanted: string): boolean =>
  name === wanted || (wanted.length >= minHashLength && commit.startsWith(wanted));

/** Finds a release by its name or its commit, and with neither, the one before the live one. */
export function chooseRelease(home: string, wanted: string | undefined): Release {
  const releases = listReleases(home);
  const previous = liveRelease(home)?.previous;
  const chosen = releases.find((release) =>
    wanted === undefined ? release.name === previous : matches(release, wanted),
  );
  if (chosen) return chosen;

  const problem =
    wanted === undefined ? "no earlier release" : `no release ${JSON.stringify(wanted)}`;
  const kept = releases.map((release) => `\n  ${describeRelease(release)}`).join("");
  throw new BothyError("E_NO_RELEASE", `The server has ${problem}. It has:${kept}`);
}

function newerMigrationsError(site: Site, target: Release, migrations: string[]): BothyError {
  const lines = [
    `The database has migrations that ${describeRelease(target)} lacks: ` +
      `${migrations.join(", ")}. Nothing was changed. You can:`,
    "Fix the fault in a new commit, and deploy that.",
    "Run the older code on the newer tables, which is safe if the migration only added things: " +
      "./task rollback --force",
  ];
  // The app names a snapshot for the first migration that it was about to run.
  const snapshot = listBackups(site).find(({ name }) => name.includes(`before-${migrations[0]}`));
  if (snapshot) {
    lines.push(
      `After that, to undo the migration AND every write since: ./task restore ${snapshot.name}`,
    );
  }
  return new BothyError("E_ROLLBACK_MIGRATION", lines.join("\n  "));
}

/** Each release reaches storage/ through its own folder, so that part of the path is left out. */
const comparableDatabasePath = (paths: Paths): string | undefined =>
  sqliteFile(paths)?.replace(paths.root, "");

function comparableFilesPlace(paths: Paths): string | undefined {
  const place = filesPlace(paths);
  if (place?.kind === "bucket") return place.url + place.prefix;
  return place?.folder.replace(paths.root, "");
}

/** Throws unless the target uses the live release's data, and knows all its migrations. */
async function checkFitsDatabase(site: Site, target: Release): Promise<void> {
  const targetPaths = releasePaths(site.home, target.name);
  if (comparableDatabasePath(site.paths) !== comparableDatabasePath(targetPaths)) {
    throw new BothyError(
      "E_ROLLBACK_DATABASE",
      `${describeRelease(target)} has another DATABASE_URL, and would not see the current data. ` +
        "Deploy its commit afresh, or use --force.",
    );
  }

  if (comparableFilesPlace(site.paths) !== comparableFilesPlace(targetPaths)) {
    throw new BothyError(
      "E_ROLLBACK_DATABASE",
      `${describeRelease(target)} has another FILES_URL, and would not see the current files. ` +
        "Deploy its commit afresh, or use --force.",
    );
  }

  const unknown = await migrationsInState("unknown", targetPaths);
  if (unknown.length > 0) throw newerMigrationsError(site, target, unknown);
}

/** Puts an earlier release live again. */
export async function rollback(site: Site, args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { force: { type: "boolean" } },
  });
  const target = chooseRelease(site.home, positionals[0]);
  if (!values.force) await checkFitsDatabase(site, target);

  await goLive(site.home, target.name);
  console.log(`Rolled back to ${describeRelease(target)}. No data was changed.`);
  if (namesRepository(site.paths) && !namesRepository(releasePaths(site.home, target.name))) {
    console.error("Warning: that release has no RESTIC_REPOSITORY, so off-site backups are OFF.");
  }
}
