// The second half of an upgrade, which the new library runs.
//
// `upgrade` is the old library's code, and that of the first release knows nothing of versions. But
// in every release it installs by running `./task help`, and puts the package files back if that
// fails. So `help` is where the new library can give the project the versions that it supports.
import { globSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { libraryRoot, readManifest } from "../support/package.ts";
import { capture } from "../support/terminal.ts";
import { supportedVersions } from "../versions/shared-packages.ts";

/** A source that the user chose, as in "file:vendor/hono.tgz" or "owner/fork". It is kept. */
const ownSource = /[:/]/;

/** Longer than any install takes. */
const longestUpgradeMs = 30 * 60_000;

/** `upgrade` adds a tarball first and removes the old one last, so vendor/ holds two, one fresh. */
function isUpgrading(root: string): boolean {
  const tarballs = globSync("vendor/bothy-*.tgz", { cwd: root });
  const isFresh = (file: string): boolean =>
    Date.now() - statSync(join(root, file)).mtimeMs < longestUpgradeMs;
  return tarballs.length > 1 && tarballs.some(isFresh);
}

/** The 5 in "^5.0.3". Undefined for a range such as "latest". */
const majorOf = (range: string): string | undefined => /\d+/.exec(range)?.[0];

/** The shared packages, and the one tool whose internals the library uses. */
function versionsToPin(): Map<string, string> {
  const versions = supportedVersions();
  const drizzleKit = readManifest(libraryRoot).devDependencies?.["drizzle-kit"];
  if (drizzleKit) versions.set("drizzle-kit", drizzleKit);
  return versions;
}

/**
 * Sets each package that package.json lists to its version in `versions`, and keeps the
 * file's layout. Returns whether the file changed.
 */
function pinVersions(root: string, versions: Map<string, string>): boolean {
  const file = join(root, "package.json");
  const { dependencies, devDependencies } = readManifest(root);
  const original = readFileSync(file, "utf8");

  let text = original;
  for (const [name, version] of versions) {
    const range = dependencies?.[name] ?? devDependencies?.[name];
    if (range === undefined || ownSource.test(range)) continue;
    // Another major version may break the app's own code, so that move is the user's to make. Dev
    // and build will ask for it.
    const major = majorOf(range);
    if (major !== undefined && major !== majorOf(version)) continue;

    // Every `"hono": "^5.0.3"` changes, since npm wants an override to agree with its dependency.
    text = text.replace(new RegExp(`("${name}"\\s*:\\s*)"([^"]*)"`, "g"), (entry, key, value) =>
      value === range ? `${key}"${version}"` : entry,
    );
  }

  if (text === original) return false;
  writeFileSync(file, text);
  return true;
}

/** During an upgrade, moves the project to this library's versions. Otherwise does nothing. */
export async function finishUpgrade(root: string): Promise<void> {
  if (!isUpgrading(root)) return;

  // `./task` installs when package.json has changed. It then comes here again, with nothing to pin.
  if (pinVersions(root, versionsToPin())) await capture("sh", ["task", "help"], root);
}
