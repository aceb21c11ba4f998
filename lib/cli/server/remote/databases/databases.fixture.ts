import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { attachment, doc, queue, startSystem, stopSystem, useConfig, useDb } from "bothy";
import pg from "pg";
import { z } from "zod";
import { startPostgres } from "../../../../../scripts/tests/postgres/server.ts";
import { findPaths } from "../../../../system/paths.ts";
import { databaseOf } from "./open-database.ts";

export const note = doc(
  "note",
  { text: z.string(), paper: attachment().optional() },
  { search: ["text"] },
);
export const later = queue("later", { input: z.object({}), run() {} });

export async function sqlOn(url: string, sql: string) {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  return [await client.query(sql).finally(() => client.end())].flat().at(-1).rows;
}

const password = "p@ss 'w\\ord:/#";

/** A Postgres that asks all but its administrator for a password. */
export async function startServer() {
  const server = await startPostgres({ asInstalled: true });
  const [{ hba_file: file }] = await sqlOn(server.url, "show hba_file");
  const rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n";
  writeFileSync(file, rules + readFileSync(file, "utf8"));
  await sqlOn(server.url, "select pg_reload_conf()");
  return server;
}

/** Makes a role with no special rights and its database, as the manual once said to. */
export async function newDatabase(serverUrl: string) {
  const role = `app_${randomBytes(4).toString("hex")}`;
  await sqlOn(serverUrl, `create user ${role} password ${pg.escapeLiteral(password)}`);
  await sqlOn(serverUrl, `create database ${role} owner ${role}`);
  const adminUrl = new URL(role, serverUrl).href;
  const url = adminUrl.replace("postgres@", `${role}:${encodeURIComponent(password)}@`);
  return { role, url, adminUrl };
}

/** A server's home with one release. It is removed when the test ends. */
export async function newSite({ onTestFinished }, settings: Record<string, string> = {}) {
  const home = mkdtempSync(join(tmpdir(), "bothy-site-"));
  const paths = findPaths(join(home, "releases/1"));
  for (const folder of [paths.config, join(home, "backups")])
    mkdirSync(folder, { recursive: true });
  const env = { DATABASE_URL: join(paths.storage, "prod.db"), ...settings };
  const lines = Object.entries(env).map(([name, value]) => `${name}="${value}"\n`);
  writeFileSync(join(paths.config, "prod.secret.env"), lines.join(""));

  const started = [];
  onTestFinished(async () => {
    await Promise.all(started.map(stopSystem));
    rmSync(home, { recursive: true });
  });
  async function start(components = []) {
    const app = {
      root: paths.root,
      schema: { note },
      features: [{ queues: [later] }],
      env: { ...env, APP_ENV: "test", FILES_URL: join(paths.storage, "files") },
    };
    started.push(await startSystem(app, [useConfig, useDb, ...components]));
    return started.at(-1);
  }
  const file = (name: string): string => join(home, "backups", name);
  return { home, paths, start, file, database: await databaseOf(paths) };
}
