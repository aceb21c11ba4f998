import { randomBytes } from "node:crypto";
import pg from "pg";
import { pino } from "pino";
import type { TestContext } from "vitest";
import { z } from "zod";
import { startPgBouncer } from "../../../../scripts/tests/postgres/pgbouncer.ts";
import { startProxy } from "../../../../scripts/tests/postgres/proxy.ts";
import { newSystem, useConfig } from "../../../start.ts";
import { runComponents, stopSystem } from "../../../system/lifecycle.ts";
import type { Component, Ctx } from "../../../system/system.ts";
import { createRouter } from "../../../web/routing/router.ts";
import { doc } from "../../documents/doc.ts";
import { useDb } from "../../use-db.ts";

export const item = doc("item", { name: z.string(), ratio: z.number().default(0) });

/** Runs SQL on a connection of its own, as another program would. Returns the last rows. */
export async function sqlAt(url: string, sql: string): Promise<Record<string, unknown>[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return [await client.query(sql)].flat().at(-1)?.rows ?? [];
  } finally {
    await client.end();
  }
}

export interface HostedSystem extends Ctx {
  /** Each line of its log but those for requests, as "level: message". */
  lines: string[];
  healthStatus(): Promise<number>;
}

/**
 * A database as a provider hands it out, for one test: its role owns it, and is no superuser. What
 * is started through it is stopped when the test ends, the latest first.
 */
export async function hostedDatabase(
  serverUrl: string,
  { onTestFinished }: Pick<TestContext, "onTestFinished">,
  databaseOptions = "",
) {
  const name = `app_${randomBytes(5).toString("hex")}`;
  await sqlAt(serverUrl, `create role ${name} login password 'secret'`);
  await sqlAt(serverUrl, `create database ${name} owner ${name} ${databaseOptions}`);
  const url = Object.assign(new URL(serverUrl), { pathname: name });
  const adminUrl = url.href;
  const appUrl = Object.assign(url, { username: name, password: "secret" }).href;
  const cleanup = new AsyncDisposableStack();
  onTestFinished(() => cleanup.disposeAsync());

  async function start(
    databaseUrl = appUrl,
    env: Record<string, string> = {},
  ): Promise<HostedSystem> {
    const lines: string[] = [];
    function write(line: string): void {
      const { level, msg } = JSON.parse(line);
      if (!msg.startsWith("GET ")) lines.push(`${pino.levels.labels[level]}: ${msg}`);
    }
    const useLog: Component = (sys) => ({ ...sys, log: pino({}, { write }) });
    const app = { schema: { item }, features: [], env: { DATABASE_URL: databaseUrl, ...env } };
    const sys = await runComponents(newSystem(app), [useConfig, useLog, useDb]);
    cleanup.defer(() => stopSystem(sys));
    async function healthStatus(): Promise<number> {
      return (await createRouter(sys)(new Request("http://localhost/healthz"))).status;
    }
    return { ...sys, lines, healthStatus };
  }

  return {
    /** Of the role, and of the database. */
    name,
    url: appUrl,
    adminUrl,
    start,
    admin: (sql: string) => sqlAt(adminUrl, sql),
    proxy: async (to = appUrl) => cleanup.adopt(await startProxy(to), (it) => it.close()),
    pooler: async (to = appUrl, settings: Record<string, string | number> = {}) =>
      cleanup.adopt(await startPgBouncer(to, settings), (it) => it.stop()),
  };
}
