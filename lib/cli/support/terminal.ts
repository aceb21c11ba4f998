import { type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { inspect, styleText } from "node:util";
import { BothyError } from "../../schema/error.ts";

/** A path that the user typed. `./task` changes to the project's folder, and notes where it was called from. */
export const userPath = (text: string): string =>
  resolve(process.env.BOTHY_CALLED_FROM ?? ".", text);

/** Says what a long command is doing. */
export const progress = (text: string): void =>
  console.error(styleText("gray", text, { stream: process.stderr }));

/** Frames in Node and in packages are left out, unless there are no others. */
function withoutTooling(text: string): string {
  const trimmed = text.replace(/\n\s+at .*(node_modules\/|node:|<anonymous>\)).*?( \{)?$/gm, "$2");
  return /\n\s+at /.test(trimmed) ? trimmed : text;
}

/** An error for a person: ours by code and message, and anything unforeseen with its stack. */
export function describeError(error: unknown): string {
  if (!(error instanceof BothyError)) return withoutTooling(inspect(error));
  const code = styleText("red", error.code, { stream: process.stderr });
  const unforeseen = error.code === "E_START_FAILED" && error.cause instanceof Error;
  return `${code}  ${error.message}${unforeseen ? `\n${(error.cause as Error).stack}` : ""}`;
}

/** Runs a program in this terminal, with no shell between, and gives its exit code. */
export async function runProgram(
  program: string,
  args: string[],
  options: SpawnOptions = {},
): Promise<number> {
  const [code] = await once(spawn(program, args, { stdio: "inherit", ...options }), "close");
  return code ?? 1;
}

/** Runs a program quietly and gives what it printed. If it fails, so does this, with its output. */
export async function capture(program: string, args: string[], cwd: string): Promise<string> {
  const child = spawn(program, args, { cwd, stdio: ["ignore", "pipe", "pipe"] });
  const read = async (stream: typeof child.stdout): Promise<string> =>
    Buffer.concat(await stream.toArray()).toString();
  const [[code], output, errors] = await Promise.all([
    once(child, "close"),
    read(child.stdout),
    read(child.stderr),
  ]).catch((cause) => {
    throw new BothyError(
      "E_PROGRAM_FAILED",
      `Could not run ${program}: ${cause.message}. Is it installed?`,
      { cause },
    );
  });
  if (code === 0) return output.trim();
  throw new BothyError(
    "E_PROGRAM_FAILED",
    `${[program, ...args].join(" ")} failed:\n${`${output}${errors}`.trim()}`,
  );
}
