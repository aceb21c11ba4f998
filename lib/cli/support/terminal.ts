// A command's dealings with the terminal: what was typed, what is printed, and programs run there.
import { type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { inspect, styleText } from "node:util";
import { BothyError } from "../../schema/error.ts";

/**
 * Resolves a path that the user typed. `./task` changes to the project's folder, so it notes the
 * folder that it was called from.
 */
export const userPath = (text: string): string =>
  resolve(process.env.BOTHY_CALLED_FROM ?? ".", text);

/** Says what a long command is doing. */
export const progress = (text: string): void =>
  console.error(styleText("gray", text, { stream: process.stderr }));

/** A stack frame in Node or in a package. `inspect` may end the last frame with " {", group 2. */
const toolingFrame = /\n\s+at .*(node_modules\/|node:|<anonymous>\)).*?( \{)?$/gm;
const anyFrame = /\n\s+at /;

/** Removes the stack frames in Node and in packages, unless there are no others. */
function withoutToolingFrames(text: string): string {
  const trimmed = text.replace(toolingFrame, "$2");
  return anyFrame.test(trimmed) ? trimmed : text;
}

/** Words an error for a person: a BothyError by code and message, and any other with its stack. */
export function describeError(error: unknown): string {
  if (!(error instanceof BothyError)) return withoutToolingFrames(inspect(error));

  const summary = `${styleText("red", error.code, { stream: process.stderr })}  ${error.message}`;
  // This code wraps whatever a component threw, and only the stack says where that was.
  if (error.code === "E_START_FAILED" && error.cause instanceof Error) {
    return `${summary}\n${error.cause.stack}`;
  }
  return summary;
}

/** Runs a program in this terminal, with no shell between, and returns its exit code. */
export async function runProgram(
  program: string,
  args: string[],
  options: SpawnOptions = {},
): Promise<number> {
  const [code] = await once(spawn(program, args, { stdio: "inherit", ...options }), "close");
  return code ?? 1;
}

/** Runs a program quietly and returns what it printed. If it fails, throws with its output. */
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
