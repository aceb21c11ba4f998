import { existsSync } from "node:fs";
import { mkdir, readFile, rename, rm, symlink, writeFile } from "node:fs/promises";
import { basename, join, sep } from "node:path";
import { buffer } from "node:stream/consumers";
import { parseArgs } from "node:util";
import { BothyError } from "../../../schema/error.ts";
import { capture, describeError, progress, runProgram } from "../../support/terminal.ts";
import { filesPlace, isWithin } from "../files-place.ts";
import { prodConfig, secretsFile, secretsFileName } from "../prod-config.ts";
import { snapshotForDeploy } from "./backup-files.ts";
import { migrationsInState, sqliteFile } from "./database.ts";
import { startInIdleSlot, switchTo } from "./go-live.ts";
import { pauseCopier } from "./offsite/lock.ts";
import { markRelease, startOffsiteBackups } from "./offsite/on-deploy.ts";
import {
  assetFilesOf,
  describeRelease,
  liveRelease,
  pruneReleases,
  type Release,
  recordRelease,
  releasePaths,
} from "./releases.ts";
import type { Site } from "./site.ts";
import type { Slot } from "./slots.ts";

const options = {
  /** The first line of the commit's message. */
  subject: { type: "string", default: "" },
  /** The commit is prod-dev's. It has nothing to do with the drafts of db/migrations. */
  draft: { type: "boolean", default: false },
  /** Standard input holds new secrets. */
  secrets: { type: "boolean", default: false },
} as const;

/** The secrets for a deploy that sends none, such as a plain git push. */
const savedSecretsFile = (home: string): string => join(home, secretsFileName);

/**
 * Gives the release a link to the shared storage/, and its own copy of the secrets, so that bad
 * secrets fail a deploy and never the release that is live.
 */
async function addSecretsAndStorage(
  { home, paths }: Site,
  newSecrets: Buffer | undefined,
): Promise<void> {
  if (!newSecrets && !existsSync(savedSecretsFile(home))) {
    throw new BothyError(
      "E_DEPLOY_SECRETS",
      "The server has no secrets yet. " +
        `Put APP_SECRET in config/${secretsFileName}, and run ./task deploy.`,
    );
  }

  await mkdir(paths.config, { recursive: true });
  // The commit may have something of its own in either place.
  for (const path of [secretsFile(paths), paths.storage]) {
    await rm(path, { recursive: true, force: true });
  }
  const secrets = newSecrets ?? (await readFile(savedSecretsFile(home)));
  await writeFile(secretsFile(paths), secrets, { mode: 0o600 });
  await symlink("../../storage", paths.storage);
}

/** Writes beside the old file and renames, so that a crash never leaves half of the secrets. */
async function saveSecrets(home: string, secrets: Buffer): Promise<void> {
  const file = savedSecretsFile(home);
  await writeFile(`${file}.new`, secrets, { mode: 0o600, flush: true });
  await rename(`${file}.new`, file);
}

/** Builds the release, and returns the names of the hashed files that the build made. */
async function buildRelease({ home, paths }: Site): Promise<string[]> {
  const exitCode = await runProgram("sh", ["task", "build"], { cwd: paths.root });
  if (exitCode !== 0) {
    const message = "./task build failed on the server, for the reason above.";
    throw new BothyError("E_DEPLOY_BUILD", message);
  }
  return assetFilesOf(home, basename(paths.root));
}

function checkIsInStorage({ home, paths }: Site, database: string): void {
  const storageFolders = [paths.storage, join(home, "storage")];
  if (storageFolders.some((folder) => database.startsWith(folder + sep))) return;
  throw new BothyError(
    "E_SERVER_SETTING",
    "DATABASE_URL must be under storage/, the one folder that outlives a release, " +
      `and not ${database}.`,
  );
}

/** Only a warning, since an app that stores no files may have its own setting of that name. */
async function warnOfFilesFolder({ paths }: Site): Promise<void> {
  const place = filesPlace(paths);
  if (place?.kind !== "folder" || isWithin(place.folder, paths.storage)) return;
  const args = ["show", "--value", "--property=ReadWritePaths", "app@blue"];
  const writable = (await capture("systemctl", args, "/")).split(" ");
  if (writable.some((folder) => isWithin(place.folder, folder.replace(/^-/, "")))) return;
  console.error(
    `Warning: uploads will fail, as the app may not write to ${place.folder}. Make FILES_URL a ` +
      "folder under storage/. Or give its whole path, and run ./task setup and ./task restart.",
  );
}

/** The release runs its migrations itself, as it starts. These steps must come before that. */
async function checkAndSnapshotDatabase(site: Site, fromProdDev: boolean): Promise<void> {
  const database = sqliteFile(site.paths);
  if (database) checkIsInStorage(site, database);

  const pending = (await migrationsInState("pending", site.paths)).join(", ");
  if (fromProdDev && pending) {
    throw new BothyError(
      "E_PROD_DEV_MIGRATION",
      `A migration cannot be taken back, so prod-dev does not run ${pending}. ` +
        "Commit it, and run ./task deploy.",
    );
  }

  if (!fromProdDev) await snapshotForDeploy(site);
  if (pending) progress(`Migrations to run as it starts: ${pending}`);
}

async function reportFailure(home: string, live: Release, error: unknown): Promise<void> {
  console.error(describeError(error));
  console.log(`The old release is still live: ${describeRelease(live)}`);

  // The new release may have migrated the database before it failed.
  const applied = await migrationsInState("unknown", releasePaths(home, live.name)).catch(() => []);
  if (applied.length > 0) console.log(`These migrations have run, and stay: ${applied.join(", ")}`);
}

/** Takes a release that bothy-server has unpacked and installed, and puts it live. */
export async function deploy(site: Site, args: string[]): Promise<number> {
  const { home, paths } = site;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const { subject, draft, secrets } = values;
  const live = liveRelease(home);
  const name = basename(paths.root);
  const newSecrets = secrets ? await buffer(process.stdin) : undefined;

  let slot: Slot;
  let assets: string[];
  try {
    await addSecretsAndStorage(site, newSecrets);
    assets = await buildRelease(site);
    await checkAndSnapshotDatabase(site, draft);
    markRelease(site);
    // A dump would hold up a migration on Postgres, and requests would queue behind that.
    const mayWait = !sqliteFile(paths) && (await migrationsInState("pending", paths)).length > 0;
    using _pause = mayWait ? await pauseCopier(site) : undefined;
    slot = await startInIdleSlot(home, name);
  } catch (error) {
    if (!live) throw error;
    await reportFailure(home, live, error);
    return 1;
  }

  // A rollback never goes to a release from prod-dev.
  const previous = live?.draft ? live.previous : live?.name;
  const release = { name, commit: positionals[0] ?? "", subject, draft, previous, assets };
  recordRelease(home, release);
  await switchTo(home, slot);
  if (newSecrets) await saveSecrets(home, newSecrets);

  console.log(`Live at ${prodConfig(paths).BASE_URL}: ${describeRelease(release)}`);
  await warnOfFilesFolder(site);
  if (!draft) await startOffsiteBackups(site);
  await pruneReleases(home);
  return 0;
}
