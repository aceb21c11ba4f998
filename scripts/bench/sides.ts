import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { transformSync } from "rolldown/utils";
import { repository } from "../tests/e2e/project.ts";
import { onAnyCore } from "./cores.ts";
import {
  baseEnv,
  call,
  keepCookies,
  type ServeOptions,
  type Server,
  send,
  serve,
} from "./server.ts";

// The things that are measured, each made on first use in a scratch folder.

export const scratch = mkdtempSync(join(tmpdir(), "bothy-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));

const peerSource = join(import.meta.dirname, "peers");

export const sayings: { id: string; text: string }[] = JSON.parse(
  readFileSync(join(peerSource, "sayings.json"), "utf8"),
);

function folder(name: string, fill: (path: string) => void): () => string {
  const path = join(scratch, name);
  let filled = false;
  return () => {
    if (!filled) fill(path);
    filled = true;
    return path;
  };
}

function run(cwd: string, command: string[], env: NodeJS.ProcessEnv = baseEnv): void {
  const [program = "", ...args] = onAnyCore(command);
  execFileSync(program, args, { cwd, env, encoding: "utf8", stdio: "pipe" });
}

const copySource = (from: string, to: string): void =>
  cpSync(from, to, {
    recursive: true,
    filter: (path) => !/^node_modules$|\.secret\.env$/.test(basename(path)),
  });

/** Makes a folder into a project that uses this checkout's library and packages. */
function equip(project: string): void {
  copySource(join(repository, "config"), join(project, "config"));
  symlinkSync(join(repository, "node_modules"), join(project, "node_modules"));
  writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module" }));
  // The commands work on the project that holds the running script.
  writeFileSync(
    join(project, "task.js"),
    `import "${pathToFileURL(join(repository, "bin/bothy.js"))}";`,
  );
}

/** A copy of the template, built, with its own browser code or with the one given. */
export function buildTemplate(project: string, client?: string): void {
  console.error("Building the template");
  copySource(join(repository, "template"), project);
  if (client) writeFileSync(join(project, "src/client/main.ts"), client);
  equip(project);
  run(project, ["node", "task.js", "build"]);
}

export const templateFolder = folder("template", buildTemplate);

/** Builds the app whose source is in the folder of that name. */
function buildApp(project: string, name: string): void {
  console.error(`Building the benchmark's ${name}`);
  copySource(join(import.meta.dirname, name), join(project, "src"));
  cpSync(join(import.meta.dirname, "app/repeat.ts"), join(project, "app/repeat.ts"));
  equip(project);
  run(project, ["node", "task.js", "db", "generate", "initial"]);
  run(project, ["node", "task.js", "build"]);
}

const appFolder = folder("app", (project) => buildApp(project, "app"));
const searchAppFolder = folder("search-app", (project) => buildApp(project, "search-app"));

export const peersFolder = folder("peers", (peers) => {
  const installed = join(peerSource, "node_modules/.installed.json");
  const wanted = readFileSync(join(peerSource, "package-lock.json"), "utf8");
  if (!existsSync(installed) || readFileSync(installed, "utf8") !== wanted) {
    console.error("Installing the peers");
    run(peerSource, ["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], process.env);
    writeFileSync(installed, wanted);
  }
  copySource(peerSource, peers);
  symlinkSync(join(peerSource, "node_modules"), join(peers, "node_modules"));
  // Compiled ahead, as it would be for production, but not bundled.
  const { code } = transformSync("hono.jsx", readFileSync(join(peers, "hono.jsx"), "utf8"), {
    tsconfig: false,
  });
  writeFileSync(join(peers, "hono.js"), code);
});

/** What `./task start` and the server's systemd unit run. */
const production = ["node", "--enable-source-maps", "build/server.js"];

export const serveTemplate = (options?: ServeOptions): Promise<Server> =>
  serve(templateFolder(), production, options);

export const servePeer = (
  name: "hono" | "fastify" | "ws",
  options?: ServeOptions,
): Promise<Server> =>
  serve(peersFolder(), ["node", `${name}.js`], { ...options, env: { NODE_ENV: "production" } });

/** The Hono stack, with someone signed in. */
export async function serveHono(options?: ServeOptions): Promise<Server> {
  const server = await servePeer("hono", options);
  await send(server, "/sign-in");
  return server;
}

/** Signs in as a person would, with the link that the app logs for want of a mail provider. */
async function signIn(server: Server): Promise<void> {
  const body = new URLSearchParams({ email: "walker@example.com" });
  const headers = { origin: server.url };
  keepCookies(
    server,
    await fetch(`${server.url}/auth/send`, { method: "POST", headers, body, redirect: "manual" }),
  );
  for (let attempt = 0; attempt < 500; attempt++, await sleep(10)) {
    const [link] = /\/auth\/verify\/[\w.-]{50,}/.exec(server.log()) ?? [];
    if (link) return void (await send(server, link));
  }
  throw new Error(`No sign-in link was logged:\n${server.log()}`);
}

/** The benchmark's app, with nobody signed in and nothing added to its database. */
export const serveBareApp = (options?: ServeOptions): Promise<Server> =>
  serve(appFolder(), production, options);

/** The benchmark's app, with someone signed in and the sayings stored. */
export async function serveApp(options?: ServeOptions): Promise<Server> {
  const server = await serveBareApp(options);
  await signIn(server);
  await call(server, "/sayings", sayings);
  return server;
}

export const serveSearchApp = (options?: ServeOptions): Promise<Server> =>
  serve(searchAppFolder(), production, options);
