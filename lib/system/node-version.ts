import { BothyError } from "../schema/error.ts";

const minNodeMajor = 24;

/** Throws on an older Node, where better-sqlite3 would crash the process with no message. */
export function checkNodeVersion(): void {
  if (Number.parseInt(process.versions.node, 10) >= minNodeMajor) return;
  throw new BothyError(
    "E_NODE_VERSION",
    `Bothy needs Node ${minNodeMajor} or later, and this is ${process.version}. ` +
      "Run it with ./task, which fetches one.",
  );
}
