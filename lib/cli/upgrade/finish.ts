// The second half of an upgrade, which the new library runs.
//
// `upgrade` is the old library's code, and that of the first release knows nothing of versions. But
// in every release it installs by running `./task help`, and puts the package files back if that
// fails. So `help` is where the new library can give the project the versions that it supports.
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { readManifest } from "../support/package.ts";
import { capture } from "../support/terminal.ts";
import { supportedVersions } from "../versions/shared-packages.ts";

/** A source that the user chose, as in "file:vendor/hono.tgz" or "owner/fork". It is kept. */
const ownSource = /[:/]/;

/** `upgrade` removes the old tarball last, so until then vendor/ holds two. */
function isUpgrading(root: string): boolean {
  return globSync("vendor/bothy-*.tgz", { cwd: root }).length > 1;
}

/**
 * Sets each shared package that package.json lists to its version in `versions`, and keeps the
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
  if (pinVersions(root, supportedVersions())) await capture("sh", ["task", "help"], root);
}
