// The packages that an app and the library both import, and whose objects pass between the two.
//
// There must be one copy of each: a table or a schema made by a second copy may not be recognised.
// And that copy must be the version in the library's package.json, the only one that was tested.
//
// They are the library's dependencies and not its peers. With a peer of the wrong version, npm
// refuses to install, so that no command could run: not even to explain, or to upgrade.
import { libraryRoot, readManifest } from "../support/package.ts";

const sharedPackages = ["drizzle-orm", "hono", "zod"];

/** Returns the one version of each shared package that the library supports, by name. */
export function supportedVersions(library = libraryRoot): Map<string, string> {
  const { dependencies = {} } = readManifest(library);
  return new Map(Object.entries(dependencies).filter(([name]) => sharedPackages.includes(name)));
}
