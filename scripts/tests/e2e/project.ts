import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { delimiter, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Page } from "playwright-core";

export const repository = join(import.meta.dirname, "../../..");

type Env = Record<string, string | undefined>;

/** A user's environment: the host's own Node, and nothing that the test runner or npm has set. */
function userEnv(extra: Env): Env {
  const ours =
    /^(APP_ENV|BASE_URL|NODE_ENV|DATABASE_URL|MODE|DEV|PROD|SSR|TEST|VITEST.*|BOTHY_.*|npm_.*|FORCE_COLOR|INIT_CWD)$/;
  const inherited = Object.entries(process.env).filter(([name]) => !ours.test(name));
  const path = (process.env.PATH ?? "")
    .split(delimiter)
    .filter((folder) => !/bothy\/node-24|node_modules/.test(folder));
  return { ...Object.fromEntries(inherited), PATH: path.join(delimiter), NO_COLOR: "1", ...extra };
}

export interface Running {
  child: ChildProcess;
  /** Everything printed so far, on both streams. */
  output(): string;
  exited: Promise<number | null>;
  /** Waits for output that matches, after the first `from` characters. */
  until(pattern: RegExp, from?: number): Promise<RegExpExecArray>;
  stop(): Promise<number | null>;
}

const patienceMs = 120_000;

export function launch(cwd: string, [program = "", ...args]: string[], env: Env = {}): Running {
  const child = spawn(program, args, { cwd, env: userEnv(env) });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  let ended = false;
  const exited = once(child, "close").then(([code]) => {
    ended = true;
    return code;
  });
  return {
    child,
    exited,
    output: () => output,
    async until(pattern, from = 0) {
      for (const deadline = Date.now() + patienceMs; ; await sleep(10)) {
        const match = pattern.exec(output.slice(from));
        if (match) return match;
        if (ended || Date.now() > deadline)
          throw new Error(`No ${pattern} in:\n${output.slice(from)}`);
      }
    },
    stop() {
      child.kill("SIGTERM");
      return exited;
    },
  };
}

/** Runs a command to its end. */
export async function attempt(
  cwd: string,
  command: string[],
  env: Env = {},
  input = "",
): Promise<{ code: number | null; output: string }> {
  const running = launch(cwd, command, env);
  running.child.stdin?.on("error", () => {}).end(input);
  return { code: await running.exited, output: running.output() };
}

/** Runs a command that must succeed, and gives its output. */
export async function succeed(cwd: string, command: string[], env: Env = {}): Promise<string> {
  const { code, output } = await attempt(cwd, command, env);
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${output}`);
  return output;
}

/** Makes a project with `./task new` and installs it. */
export async function newProject(folder: string): Promise<string> {
  await succeed(repository, ["./task", "new", folder]);
  await succeed(folder, ["./task", "help"]);
  return folder;
}

export async function freePort(): Promise<string> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return String(port);
}

export function write(project: string, file: string, text: string): void {
  mkdirSync(dirname(join(project, file)), { recursive: true });
  writeFileSync(join(project, file), text);
}

/** Replaces text in a file, and gives the function that puts it back. */
export function edit(project: string, file: string, from: string | RegExp, to: string): () => void {
  const before = readFileSync(join(project, file), "utf8");
  const after = before.replace(from, to);
  if (after === before) throw new Error(`${file} has no ${from}`);
  write(project, file, after);
  return () => write(project, file, before);
}

/** Signs in as a person would, with the link that the app prints. */
export async function signInByLink(
  page: Page,
  app: Running,
  url: string,
  email: string,
): Promise<void> {
  const from = app.output().length;
  await page.goto(url);
  await page.getByLabel("Email address").fill(email);
  await page.keyboard.press("Enter");
  await page.waitForURL("**/auth/sent/");
  const [link] = await app.until(/http:\/\/[^\s"\\]+\/auth\/verify\/[\w.-]{50,}/, from);
  await page.goto(link);
  await page.getByText(`Signed in as ${email}`).waitFor();
}
