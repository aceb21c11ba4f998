import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import { findPaths } from "../system/paths.ts";
import { sections } from "./commands.ts";
import { readManifest } from "./support/package.ts";
import { describeError, runProgram } from "./support/terminal.ts";

const paths = findPaths();
const commands = new Map(Object.values(sections).flatMap((section) => Object.entries(section)));
const scripts = new Map(
  Object.entries(readManifest(paths.root).scripts ?? {}).filter(([name]) => !commands.has(name)),
);

function overview(): string {
  const listed = Object.entries(sections).map(([title, section]): [string, string[][]] => [
    title,
    Object.entries(section).map(([name, [summary]]) => [name, summary]),
  ]);
  if (scripts.size > 0) listed.push(["Scripts in package.json", [...scripts]]);
  const blocks = listed.map(([title, rows]) =>
    [title, ...rows.map(([name = "", text]) => `  ${name.padEnd(12)} ${text}`)].join("\n"),
  );
  return ["Usage: ./task COMMAND [--help]", ...blocks].join("\n\n");
}

const isHelp = (arg: string): boolean => arg === "--help" || arg === "-h";

async function main([name = "help", ...args]: string[]): Promise<unknown> {
  if (name === "help" || isHelp(name))
    return args[0] ? main([args[0], "--help"]) : console.log(overview());
  const command = await commands.get(name)?.[1]();
  // What follows a script's name is the script's own.
  if (command && args.slice(0, name === "run" ? 1 : undefined).some(isHelp))
    return console.log(command.help.trim());
  if (command) {
    return command.run(args, paths).catch((error) => {
      if (!String(error?.code).startsWith("ERR_PARSE_ARGS")) throw error;
      const [problem] = error.message.split(/\. (?=To specify)/);
      const flag = /'(--[\w-]+)/.exec(problem)?.[1] ?? "";
      const hint = error.code.endsWith("UNKNOWN_OPTION")
        ? didYouMean(flag, command.help.match(/--[\w-]+/g) ?? [])
        : "";
      throw new BothyError("E_USAGE", `${problem}.${hint}\n\n${command.help.trim()}`);
    });
  }
  if (scripts.has(name))
    return runProgram("npm", ["run", "--silent", name, "--", ...args], { cwd: paths.root });
  const hint =
    didYouMean(name, [...commands.keys(), ...scripts.keys()]) || " ./task help lists them.";
  throw new BothyError("E_USAGE", `${JSON.stringify(name)} is not a command.${hint}`);
}

try {
  const code = await main(process.argv.slice(2));
  if (typeof code === "number") process.exitCode = code;
} catch (error) {
  console.error(describeError(error));
  process.exit(1);
}
