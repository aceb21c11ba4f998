import { existsSync } from "node:fs";
import { mkdir, readFile, rename, rm, symlink, writeFile } from "node:fs/promises";
import { basename, join, sep } from "node:path";
import { buffer } from "node:stream/consumers";
import { parseArgs } from "node:util";
import { BothyError } from "../../../schema/error.ts";
import { describeError, progress, runProgram } from "../../support/terminal.ts";
import { prodConfig, secretsFile, secretsName } from "../prod-config.ts";
import { takeBackup } from "./backup-files.ts";
import { migrationsThatAre, sqliteFile } from "./database.ts";
import {
  builtAssets,
  describeRelease,
  liveRelease,
  pathsOf,
  pruneReleases,
  type Release,
  recordRelease,
  type Site,
} from "./releases.ts";
import { type Slot, startBeside, switchTo } from "./slots.ts";

const options = {
  subject: { type: "string", default: "" },
  draft: { type: "boolean", default: false },
  secrets: { type: "boolean", default: false },
} as const;

/** Each release has its own copy of the secrets, so that bad ones fail a deploy and never the release that is live. */
async function furnish({ home, paths }: Site, sent: Buffer | undefined): Promise<void> {
  const kept = join(home, secretsName);
  if (!sent && !existsSync(kept)) {
    const message = `The server has no secrets yet. Put APP_SECRET in config/${secretsName}, and run ./task deploy.`;
    throw new BothyError("E_DEPLOY_SECRETS", message);
  }
  await mkdir(paths.config, { recursive: true });
  for (const path of [secretsFile(paths), paths.storage])
    await rm(path, { recursive: true, force: true });
  await writeFile(secretsFile(paths), sent ?? (await readFile(kept)), { mode: 0o600 });
  await symlink("../../storage", paths.storage);
}

/** Gives the names of the hashed files that it made. */
async function build({ home, paths }: Site): Promise<string[]> {
  if ((await runProgram("sh", ["task", "build"], { cwd: paths.root })) === 0)
    return builtAssets(home, basename(paths.root));
  throw new BothyError(
    "E_DEPLOY_BUILD",
    "./task build failed on the server, for the reason above.",
  );
}

/** The release runs its migrations itself, as it starts. This is what must come before. */
async function readyDatabase(site: Site, draft: boolean): Promise<void> {
  const { home, paths } = site;
  const database = sqliteFile(paths);
  if (
    database &&
    ![paths.storage, join(home, "storage")].some((folder) => database.startsWith(folder + sep))
  ) {
    const message = `DATABASE_URL must be under storage/, the one folder that outlives a release, and not ${database}.`;
    throw new BothyError("E_SERVER_SETTING", message);
  }
  const pending = (await migrationsThatAre("pending", paths)).join(", ");
  if (draft && pending) {
    const message = `A migration cannot be taken back, so prod-dev does not run ${pending}. Commit it, and run ./task deploy.`;
    throw new BothyError("E_PROD_DEV_MIGRATION", message);
  }
  if (!draft && database && existsSync(database)) {
    progress(`Took a snapshot of the database: ${basename(takeBackup(site, database, "deploy"))}`);
  }
  if (pending) progress(`Migrations to run as it starts: ${pending}`);
}

async function reportFailure(home: string, live: Release, error: unknown): Promise<void> {
  console.error(describeError(error));
  console.log(`The old release is still live: ${describeRelease(live)}`);
  const applied = await migrationsThatAre("unknown", pathsOf(home, live.name)).catch(() => []);
  if (applied.length > 0) console.log(`These migrations have run, and stay: ${applied.join(", ")}`);
}

/** Takes a release that bothy-server has unpacked and installed, and puts it live. */
export async function deploy(site: Site, args: string[]): Promise<number> {
  const { home, paths } = site;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const { subject, draft, secrets } = values;
  const live = liveRelease(home);
  const name = basename(paths.root);
  const sent = secrets ? await buffer(process.stdin) : undefined;
  let slot: Slot;
  let assets: string[];
  try {
    await furnish(site, sent);
    assets = await build(site);
    await readyDatabase(site, draft);
    slot = await startBeside(home, name);
  } catch (error) {
    if (!live) throw error;
    await reportFailure(home, live, error);
    return 1;
  }
  const previous = live?.draft ? live.previous : live?.name;
  const release = { name, commit: positionals[0] ?? "", subject, draft, previous, assets };
  recordRelease(home, release);
  await switchTo(home, slot);
  if (sent) {
    const kept = join(home, secretsName);
    await writeFile(`${kept}.new`, sent, { mode: 0o600, flush: true });
    await rename(`${kept}.new`, kept);
  }
  console.log(`Live at ${prodConfig(paths).BASE_URL}: ${describeRelease(release)}`);
  await pruneReleases(home);
  return 0;
}
