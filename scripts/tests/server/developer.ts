// The developer's machine: the project that run.sh made, and a terminal with nobody at it.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";

if (!process.env.SERVER_TEST_DIR) throw new Error("Run this with ./task test:server");

export const work = process.env.SERVER_TEST_DIR;
export const project = join(work, "shop");

// Vitest's own variables would tell the project that it is under test.
const inherited = Object.entries(process.env).filter(
  ([key]) => !/^(VITEST|BOTHY_|NODE_ENV$|BASE_URL$|APP_ENV$)/.test(key),
);

interface Options {
  input?: string;
  env?: Record<string, string>;
}

export interface Running {
  child: ChildProcess;
  /** All that it has printed so far. */
  output: string;
  code: Promise<number>;
}

export function start([program = "", ...args]: string[], { input, env }: Options = {}): Running {
  const child = spawn(program, args, {
    cwd: project,
    env: { ...Object.fromEntries(inherited), NO_COLOR: "1", ...env },
    detached: true,
  });
  const running = { child, output: "", code: once(child, "close").then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      running.output += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  return running;
}

/** As Ctrl-C does: to the command and all that it has started. */
export async function interrupt({ child, code }: Running): Promise<void> {
  process.kill(-Number(child.pid), "SIGINT");
  await code;
}

async function outputOf(succeeds: boolean, command: string[], options?: Options): Promise<string> {
  const running = start(command, options);
  const code = await running.code;
  expect(code === 0, `${command.join(" ")} exited with ${code}:\n${running.output}`).toBe(succeeds);
  return running.output.trim();
}

export const run = (command: string[], options?: Options): Promise<string> =>
  outputOf(true, command, options);
export const fails = (command: string[], options?: Options): Promise<string> =>
  outputOf(false, command, options);
export const task = (...args: string[]): Promise<string> => run(["./task", ...args]);

export const git = (...args: string[]): Promise<string> =>
  run([
    "git",
    "-c",
    "user.name=Tester",
    "-c",
    "user.email=tester@example.com",
    "-c",
    "commit.gpgSign=false",
    ...args,
  ]);

/** Runs a script on the server, as root. */
export const asRoot = (script: string): Promise<string> =>
  run(["ssh", "-qoStrictHostKeyChecking=accept-new", "root@server.example.com", "bash -e"], {
    input: script,
  });

export const read = (file: string): string => readFileSync(join(project, file), "utf8");
export const write = (file: string, text: string): void => writeFileSync(join(project, file), text);
export const append = (file: string, line: string): void => write(file, `${read(file)}\n${line}\n`);

export function edit(file: string, from: string | RegExp, to: string): void {
  expect(read(file)).toMatch(from);
  write(file, read(file).replace(from, to));
}

export const probeFile = "src/feat/probe.ts";

export const setVersion = (version: string): void =>
  edit(probeFile, /version = ".*"/, `version = "${version}"`);

/** Commits everything, as an app that answers /probe/version with this. */
export async function commit(version: string): Promise<void> {
  setVersion(version);
  await git("add", "--all");
  await git("commit", "--message", version);
}
