import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../tests/e2e/project.ts";
import { onServerCore } from "./cores.ts";

/** A process that serves on loopback, with its output going to a file. */
export interface Server extends AsyncDisposable {
  port: number;
  url: string;
  /** Its SQLite file, or its Postgres URL. */
  database: string;
  /** Sent with every request, once someone has signed in. */
  cookie: string;
  /** From the start of the process to its first response. */
  startMs: number;
  log(): string;
  /** Resident memory. */
  megabytes(): number;
}

const patienceMs = 60_000;

/**
 * Nothing of the caller's own settings, which would change the defaults that are being measured.
 */
export const baseEnv = {
  PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
  HOME: process.env.HOME,
  APP_SECRET: `${crypto.randomUUID()}${crypto.randomUUID()}`,
};

/** Asks for an address until the answer has some text in it. */
export async function untilShown(url: string, text: string): Promise<void> {
  for (
    const deadline = performance.now() + patienceMs;
    performance.now() < deadline;
    await sleep(2)
  ) {
    const body = await fetch(url).then(
      (response) => response.text(),
      () => undefined,
    );
    if (body?.includes(text)) return;
  }
  throw new Error(`${url} did not answer with "${text}".`);
}

export interface ServeOptions {
  /** A new SQLite file by default. */
  database?: string;
  env?: Record<string, string>;
  /** What the first response at `/` must hold. */
  shows?: string;
}

export async function serve(
  cwd: string,
  command: string[],
  options: ServeOptions = {},
): Promise<Server> {
  const folder = mkdtempSync(join(cwd, "run-"));
  const { database = join(folder, "data.db"), env, shows = "" } = options;
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const log = (): string => readFileSync(join(folder, "log"), "utf8");
  const output = openSync(join(folder, "log"), "a");
  const [program = "", ...args] = onServerCore(command);
  const startedAt = performance.now();
  const child = spawn(program, args, {
    cwd,
    env: { ...baseEnv, PORT: port, BASE_URL: url, DATABASE_URL: database, ...env },
    stdio: ["ignore", output, output],
  });
  closeSync(output);
  const exited = once(child, "exit");
  const kill = (): unknown => child.kill();
  process.on("exit", kill);
  async function stop(): Promise<void> {
    process.off("exit", kill);
    kill();
    await exited;
  }
  await untilShown(url, shows).catch(async (cause) => {
    await stop();
    throw new Error(`${command.join(" ")} did not start:\n${log()}`, { cause });
  });
  const startMs = performance.now() - startedAt;
  const megabytes = (): number => residentKilobytes(child.pid) / 1024;
  return {
    port: Number(port),
    url,
    database,
    cookie: "",
    startMs,
    log,
    megabytes,
    [Symbol.asyncDispose]: stop,
  };
}

function residentKilobytes(pid: number | undefined): number {
  if (process.platform !== "linux")
    return Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)]));
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
}

/** A GET, or with a body a POST of JSON. Cookies are kept, and redirects are not followed. */
export async function send(server: Server, path: string, body?: unknown): Promise<Response> {
  const response = await fetch(new URL(path, server.url), {
    method: body === undefined ? "GET" : "POST",
    headers: { cookie: server.cookie, origin: server.url, "content-type": "application/json" },
    body: JSON.stringify(body),
    redirect: "manual",
  });
  keepCookies(server, response);
  return response;
}

export function keepCookies(server: Server, { headers }: Response): void {
  const set = headers.getSetCookie().map((line) => line.split(";")[0] ?? "");
  const jar = new Map(
    [...server.cookie.split("; "), ...set].map((pair) => [pair.split("=")[0], pair]),
  );
  server.cookie = [...jar.values()].filter((pair) => /=./.test(pair)).join("; ");
}

/** {@link send}, for a request that must succeed. Gives its JSON, if it has any. */
export async function call<Answer>(server: Server, path: string, body?: unknown): Promise<Answer> {
  const response = await send(server, path, body);
  const text = await response.text();
  if (!response.ok)
    throw new Error(`${path} answered ${response.status}: ${text}\n${server.log().slice(-2000)}`);
  return text && JSON.parse(text);
}
