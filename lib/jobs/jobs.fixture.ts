import { pino } from "pino";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { temporaryDatabase } from "../db/engines/temporary.ts";
import { doc, op, submitTx, type Tx, useDb } from "../db/index.ts";
import { newSystem, useConfig } from "../start.ts";
import type { Feature } from "../system/feature.ts";
import { runComponents, stopSystem } from "../system/lifecycle.ts";
import type { LogEntry } from "../system/log-entry.ts";
import type { Component, Ctx } from "../system/system.ts";
import { useListeners, useQueues, useTasks } from "./index.ts";

export const note = doc("note", { text: z.string() });
export const schema = { note };

export const addNote = (ctx: Ctx, text: string): Promise<unknown> =>
  submitTx(ctx, [op.put(note, { text })]);
export const textOf = (tx: Tx): unknown => tx.changes[0]?.after?.text;

export interface Started extends Ctx {
  logged: LogEntry[];
  settle(): Promise<void>;
}

/**
 * A database that lasts for one test. Each system started on it is like another process. A
 * concurrent test must pass its own `onTestFinished`.
 */
export async function sharedDatabase(whenFinished = onTestFinished) {
  const { url, drop } = await temporaryDatabase();
  const started: Ctx[] = [];
  whenFinished(async () => {
    await Promise.all(started.map(stopSystem));
    await drop();
  });
  return async (
    feature: Feature,
    env: Record<string, string> = {},
    first: Component[] = [],
  ): Promise<Started> => {
    const logged: LogEntry[] = [];
    const log = pino({ level: "warn" }, { write: (line) => logged.push(JSON.parse(line)) });
    const initial = newSystem({ schema, features: [feature], env: { DATABASE_URL: url, ...env } });
    const before: Component[] = [useConfig, (sys) => ({ ...sys, log }), useDb, ...first];
    const sys = await runComponents(initial, [...before, useListeners, useQueues, useTasks]);
    started.push(sys);
    const settle = async (): Promise<void> => {
      for (let busy = true; busy; ) {
        busy = false;
        for (const step of sys.settlers) busy = (await step()) || busy;
      }
    };
    return { ...sys, logged, settle };
  };
}

export const startApp = async (
  feature: Feature,
  env?: Record<string, string>,
  first?: Component[],
): Promise<Started> => (await sharedDatabase())(feature, env, first);

/** How many writes this system has committed. */
export async function writesOf(ctx: Ctx): Promise<number> {
  const metric = await ctx.metrics.registry.getSingleMetric("bothy_transactions_total")?.get();
  if (!metric) throw new Error("The transaction counter is missing");
  return metric.values.reduce((sum, { value }) => sum + value, 0);
}
