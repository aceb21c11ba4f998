// The entry point of `./task` and `bothy`: finds the command that was typed, runs it, and prints
// its error. The commands themselves are listed in commands.ts.
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import { findPaths } from "../system/paths.ts";
import { type CommandListing, sections } from "./commands.ts";
import { readManifest } from "./support/package.ts";
import { describeError, runProgram } from "./support/terminal.ts";
import { finishUpgrade } from "./upgrade/finish.ts";
import { checkPackageVersions } from "./versions/check.ts";

const paths = findPaths();
const commands = new Map(Object.values(sections).flatMap((section) => Object.entries(section)));
/** The project's own scripts. A command hides a script of the same name. */
const scripts = new Map(
  Object.entries(readManifest(paths.root).scripts ?? {}).filter(([name]) => !commands.has(name)),
);

/** The width of the column of names in `./task help`. */
const nameColumns = 12;

/** Returns what `./task help` prints. */
function overview(): string {
  const row = (name: string, text: string): string => `  ${name.padEnd(nameColumns)} ${text}`;

  const blocks = ["Usage: ./task COMMAND [--help]"];
  for (const [title, section] of Object.entries(sections)) {
    const rows = Object.entries(section).map(([name, { summary }]) => row(name, summary));
    blocks.push([title, ...rows].join("\n"));
  }
  if (scripts.size > 0) {
    const rows = [...scripts].map(([name, script]) => row(name, script));
    blocks.push(["Scripts in package.json", ...rows].join("\n"));
  }
  return blocks.join("\n\n");
}

const isHelpFlag = (arg: string): boolean => arg === "--help" || arg === "-h";

/** Rewords an error from Node's `parseArgs`, and adds the command's help. */
function usageError(error: Error & { code: string }, help: string): BothyError {
  // Node goes on to explain "--", which is seldom what was meant.
  const [problem = ""] = error.message.split(/\. (?=To specify)/);

  let hint = "";
  if (error.code.endsWith("UNKNOWN_OPTION")) {
    // As in "Unknown option '--jsno'".
    const typedFlag = /'(--[\w-]+)/.exec(problem)?.[1] ?? "";
    const knownFlags = help.match(/--[\w-]+/g) ?? [];
    hint = didYouMean(typedFlag, knownFlags);
  }
  return new BothyError("E_USAGE", `${problem}.${hint}\n\n${help.trim()}`);
}

async function runCommand(name: string, listing: CommandListing, args: string[]): Promise<unknown> {
  // In `run FILE --help`, the flag is for the file.
  const commandArgs = name === "run" ? args.slice(0, 1) : args;
  if (commandArgs.some(isHelpFlag)) {
    const { help } = await listing.load();
    console.log(help.trim());
    return undefined;
  }

  if (listing.checksVersions) checkPackageVersions(paths);
  const command = await listing.load();
  return command.run(args, paths).catch((error) => {
    const isBadArgument = String(error?.code).startsWith("ERR_PARSE_ARGS");
    throw isBadArgument ? usageError(error, command.help) : error;
  });
}

/** Returns the exit code, if there is one. */
async function main([name = "help", ...args]: string[]): Promise<unknown> {
  if (name === "help" || isHelpFlag(name)) {
    const [topic] = args;
    if (topic) return main([topic, "--help"]);

    // The last step of `upgrade` is to run the new library's `help`. finish.ts says why.
    await finishUpgrade(paths.root);
    console.log(overview());
    return undefined;
  }

  const listing = commands.get(name);
  if (listing) return runCommand(name, listing, args);

  if (scripts.has(name)) {
    return runProgram("npm", ["run", "--silent", name, "--", ...args], { cwd: paths.root });
  }

  const hint =
    didYouMean(name, [...commands.keys(), ...scripts.keys()]) || " ./task help lists them.";
  throw new BothyError("E_USAGE", `${JSON.stringify(name)} is not a command.${hint}`);
}

try {
  const exitCode = await main(process.argv.slice(2));
  if (typeof exitCode === "number") process.exitCode = exitCode;
} catch (error) {
  console.error(describeError(error));
  process.exit(1);
}
