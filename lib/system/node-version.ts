import { BothyError } from "../schema/error.ts";

// `task`, setup.sh, bin/bothy.js and package.json's `engines` each name this version too.
const oldestMajor = 24;
const oldestMinor = 7;

/** Throws on an older Node, where the app would crash later, and perhaps with no message. */
export function checkNodeVersion(version: string = process.versions.node): void {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > oldestMajor || (major === oldestMajor && minor >= oldestMinor)) return;
  throw new BothyError(
    "E_NODE_VERSION",
    `Bothy needs Node ${oldestMajor}.${oldestMinor} or later, and this is v${version}. ` +
      "Run it with ./task, which fetches one. To update a server's Node, run ./task setup.",
  );
}
