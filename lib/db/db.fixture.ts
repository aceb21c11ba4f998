import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { startSystem, useConfig } from "../start.ts";
import type { Feature } from "../system/feature.ts";
import { stopSystem } from "../system/lifecycle.ts";
import type { Component, Ctx } from "../system/system.ts";
import { doc } from "./documents/doc.ts";
import { ref } from "./documents/ref.ts";
import { temporaryDatabase } from "./engines/temporary.ts";
import { useDb } from "./use-db.ts";

export const user = doc(
  "user",
  {
    email: z.email(),
    foo: z.string().optional(),
    tags: z.set(z.string()).optional(),
    credits: z.int().min(0).default(0),
    joinedAt: z.date().optional(),
  },
  { unique: ["email"] },
);

export const msg = doc("msg", {
  userId: ref(user, { onDelete: "cascade" }),
  text: z.string().min(1),
});

export const onPostgres = process.env.DATABASE_URL?.startsWith("postgres") ?? false;

/**
 * A project folder and a database that last for one test. Each `start` is like another process on
 * them.
 */
export async function project(serverUrl?: string, beforeDb: Component[] = []) {
  const { url, drop } = await temporaryDatabase(serverUrl);
  const root = mkdtempSync(join(tmpdir(), "bothy-db-test-"));
  const started: Ctx[] = [];
  onTestFinished(async () => {
    await Promise.all(started.map(stopSystem));
    await drop();
    rmSync(root, { recursive: true });
  });
  async function start(
    schema: Record<string, unknown> = { user, msg },
    env: Record<string, string> = {},
    features: Feature[] = [],
  ) {
    const settings = {
      DATABASE_URL: url,
      APP_SECRET: "0123456789abcdef".repeat(3),
      LOG_LEVEL: "silent",
      ...env,
    };
    const ctx: Ctx = await startSystem({ schema, features, root, env: settings }, [
      useConfig,
      ...beforeDb,
      useDb,
    ]);
    started.push(ctx);
    return ctx;
  }
  return { url, root, start };
}

export const startDb = async (
  schema?: Record<string, unknown>,
  env?: Record<string, string>,
): Promise<Ctx> => (await project()).start(schema, env);

/** The error that a promise rejects with. */
export const failure = (promise: PromiseLike<unknown>): Promise<Error & { code?: string }> =>
  Promise.resolve(promise).then(
    () => Promise.reject(new Error("Expected a failure, but it succeeded")),
    (error) => error,
  );
