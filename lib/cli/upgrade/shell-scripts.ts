// `task` and setup.sh are copied into a project, where the user may edit them. So an upgrade says
// when they are not the library's, and replaces them only when it is asked to.
import { hash } from "node:crypto";
import { chmodSync, copyFileSync, existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";

export const shellScripts = ["task", "setup.sh"];

/**
 * The start of the SHA-256 of each script as Bothy has shipped it, oldest first. A project keeps no
 * record of its originals, so this tells an old script from an edited one. Add to it when a script
 * changes.
 */
const shippedHashes = [
  // task
  "fd296aa3f3076cb1",
  "aabf02c2549f9c34",
  "810f96f8b4aed95c",
  // setup.sh
  "ad6362de80e24cea",
  "63b2e8c1a6de9ab8",
  "b197f40fcf2b461e",
];

/** Returns the file's place in `shippedHashes`. One that is not there comes after them all. */
function placeInHistory(file: string): number {
  const digest = hash("sha256", readFileSync(file));
  const place = shippedHashes.findIndex((start) => digest.startsWith(start));
  return place === -1 ? Infinity : place;
}

/** Whether the file is as this release of Bothy, or an earlier one, shipped it. */
export const isAsShipped = (file: string): boolean => placeInHistory(file) !== Infinity;

/** After a downgrade, a script is "ahead" to the later library, and "unknown" to the earlier. */
type ScriptState = "current" | "behind" | "ahead" | "unknown" | "missing";

/** The library's copy of a script, as a path in the project. */
const packaged = (name: string): string => `node_modules/bothy/${name}`;

function stateOf(root: string, name: string): ScriptState {
  const file = join(root, name);
  if (!existsSync(file)) return "missing";
  const libraryFile = join(root, packaged(name));
  if (readFileSync(file).equals(readFileSync(libraryFile))) return "current";
  if (!isAsShipped(file)) return "unknown";
  return placeInHistory(file) < placeInHistory(libraryFile) ? "behind" : "ahead";
}

/** Returns a line for each script that is not the installed library's, and then what to do. */
export function describeScripts(root: string): string[] {
  const lines = shellScripts.flatMap((name) => {
    const linesByState: Record<ScriptState, string[]> = {
      current: [],
      behind: [`Your ${name} is behind this version's.`],
      ahead: [`Your ${name} is from a later version than this one.`],
      unknown: [
        `Your ${name} has changes of yours and may be behind, or is from a later version. ` +
          `To compare: diff ${name} ${packaged(name)}`,
      ],
      missing: [`The project has no ${name}.`],
    };
    return linesByState[stateOf(root, name)];
  });
  if (lines.length === 0) return [];
  return [
    ...lines,
    "To refresh, run ./task upgrade --scripts. It keeps a copy of what you changed.",
  ];
}

/** Copies a script to a name that is not taken, and returns that name. */
function keepCopy(root: string, name: string): string {
  let copy = `${name}.bak`;
  for (let number = 2; existsSync(join(root, copy)); number++) copy = `${name}.bak${number}`;
  copyFileSync(join(root, name), join(root, copy));
  return copy;
}

function replaceScript(root: string, name: string): void {
  // A shell reads its script as it goes, and `task` may be running. So the file is not written
  // over: a new one takes its name.
  const draft = join(root, `${name}.${process.pid}.tmp`);
  copyFileSync(join(root, packaged(name)), draft);
  chmodSync(draft, 0o755);
  renameSync(draft, join(root, name));
}

/** Replaces the project's scripts with the installed library's. Returns a line for each. */
export function refreshScripts(root: string): string[] {
  return shellScripts.map((name) => {
    const state = stateOf(root, name);
    if (state === "current") return `Your ${name} is up to date.`;

    const sentences = [`Refreshed ${name}.`];
    if (state === "unknown") sentences.push(`Yours is now ${keepCopy(root, name)}.`);
    if (name === "setup.sh") sentences.push("Run ./task setup to bring a server up to date.");
    replaceScript(root, name);
    return sentences.join(" ");
  });
}
