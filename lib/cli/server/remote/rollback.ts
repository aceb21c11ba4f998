import { basename } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../../../schema/error.ts";
import { listBackups } from "./backup-files.ts";
import { migrationsThatAre, sqliteFile } from "./database.ts";
import {
  describeRelease,
  listReleases,
  liveRelease,
  pathsOf,
  type Release,
  type Site,
} from "./releases.ts";
import { goLive } from "./slots.ts";

/** The release that a name or a commit stands for, and with neither, the one before the live one. */
export function chooseRelease(home: string, wanted: string | undefined): Release {
  const releases = listReleases(home);
  const previous = liveRelease(home)?.previous;
  const chosen = releases.find(({ name, commit }) =>
    wanted === undefined
      ? name === previous
      : name === wanted || (wanted.length >= 4 && commit.startsWith(wanted)),
  );
  if (chosen) return chosen;
  const problem =
    wanted === undefined ? "no earlier release" : `no release ${JSON.stringify(wanted)}`;
  const kept = releases.map((release) => `\n  ${describeRelease(release)}`).join("");
  throw new BothyError("E_NO_RELEASE", `The server has ${problem}. It has:${kept}`);
}

function migrationInTheWay(site: Site, target: Release, migrations: string[]): BothyError {
  const snapshot = listBackups(site).find(({ name }) => name.includes(`before-${migrations[0]}`));
  const ways = [
    "Fix the fault in a new commit, and deploy that.",
    "Run the older code on the newer tables, which is safe if the migration only added things: ./task rollback --force",
    ...(snapshot
      ? [`After that, to undo the migration AND every write since: ./task restore ${snapshot.name}`]
      : []),
  ];
  const problem = `The database has migrations that ${describeRelease(target)} lacks: ${migrations.join(", ")}.`;
  return new BothyError(
    "E_ROLLBACK_MIGRATION",
    [`${problem} Nothing was changed. You can:`, ...ways].join("\n  "),
  );
}

async function checkFits(site: Site, target: Release): Promise<void> {
  const paths = pathsOf(site.home, target.name);
  // Each release reaches storage/ through its own folder.
  const [ours, theirs] = [site.paths, paths].map((each) =>
    sqliteFile(each)?.replace(each.root, ""),
  );
  if (ours !== theirs) {
    const message = `${describeRelease(target)} has another DATABASE_URL, and would not see the current data. Deploy its commit afresh, or use --force.`;
    throw new BothyError("E_ROLLBACK_DATABASE", message);
  }
  const unknown = await migrationsThatAre("unknown", paths);
  if (unknown.length > 0) throw migrationInTheWay(site, target, unknown);
}

export async function rollback(site: Site, args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { force: { type: "boolean" } },
  });
  const target = chooseRelease(site.home, positionals[0]);
  if (!values.force) await checkFits(site, target);
  await goLive(site.home, target.name);
  console.log(`Rolled back to ${describeRelease(target)}. No data was changed.`);
}

export async function restart({ home, paths }: Site): Promise<void> {
  await goLive(home, basename(paths.root));
  console.log(`Restarted ${basename(paths.root)}`);
}
