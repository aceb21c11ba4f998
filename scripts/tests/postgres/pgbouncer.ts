import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../e2e/project.ts";

export interface Pooler {
  /** The database's URL, by way of the pooler. */
  url: string;
  stop(): Promise<void>;
}

/** PgBouncer refuses to run as root, so root runs it as "nobody". */
const owner = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/** Starts a PgBouncer in transaction mode, on a free loopback port, in front of a test's server. */
export async function startPgBouncer(
  serverUrl: string,
  settings: Record<string, string | number> = {},
): Promise<Pooler> {
  const url = new URL(serverUrl);
  const folder = mkdtempSync(join(tmpdir(), "bothy-pgbouncer-"));
  chmodSync(folder, 0o755);
  const port = await freePort();
  const lines = Object.entries({
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "trust",
    auth_file: join(folder, "users.txt"),
    pool_mode: "transaction",
    ...settings,
  }).map(([name, value]) => `${name} = ${value}`);
  writeFileSync(join(folder, "users.txt"), `"${url.username}" "${url.password}"\n`);
  writeFileSync(
    join(folder, "pgbouncer.ini"),
    ["[databases]", `* = host=${url.hostname} port=${url.port}`, "[pgbouncer]", ...lines, ""].join(
      "\n",
    ),
  );

  const child = spawn("pgbouncer", ["pgbouncer.ini"], {
    ...owner,
    cwd: folder,
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const kill = (): unknown => child.kill("SIGKILL");
  process.on("exit", kill);
  await new Promise<void>((resolve, reject) => {
    let output = "";
    child.on("error", reject).on("exit", () => reject(new Error(`PgBouncer ended:\n${output}`)));
    child.stderr.on("data", (chunk) => {
      if (!output.includes("process up")) output += chunk;
      if (output.includes("process up")) resolve();
    });
  });

  url.port = port;
  return {
    url: url.href,
    async stop() {
      if (kill()) await once(child, "exit");
      process.off("exit", kill);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
