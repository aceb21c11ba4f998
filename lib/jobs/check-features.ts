// Checks the tasks, queues and listeners in the features, so that a mistake stops the app at its
// start and not when the work first comes due.

import { z } from "zod";
import { checkValue } from "../schema/check-value.ts";
import { isObject } from "../schema/objects.ts";
import { summarize } from "../schema/problem.ts";
import type { Schema } from "../schema/structure.ts";
import { isZodSchema } from "../schema/zod-internals.ts";
import { type Feature, featureError, featureLabel } from "../system/feature.ts";
import type { System } from "../system/system.ts";
import { type Timing, timingProblem } from "./tasks/schedule.ts";

const weekSeconds = 604_800;
const shortestIntervalSeconds = 0.01;
/** About 95 years. */
const longestIntervalSeconds = 3e9;
const mostConcurrentJobs = 1000;

const isFunction = (value: unknown): boolean => typeof value === "function";
const run = z.custom(isFunction, "must be a function");

// Names are stored, so they may hold no control character (Cc) or half of a surrogate pair (Cs).
const name = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,100}$/u, "must be 1 to 100 characters on one line");

const interval = z.strictObject({
  everySeconds: z.number().min(shortestIntervalSeconds).max(longestIntervalSeconds),
});

const task = z.strictObject({
  name,
  schedule: z.custom(
    (value) => typeof value === "string" || isFunction(value) || isObject(value),
    "must be a cron pattern, { everySeconds } or a function that yields Dates",
  ),
  timeZone: z.string().optional(),
  catchUp: z.boolean().optional(),
  run,
});

const queueOptions = z.strictObject({
  input: z.custom(isZodSchema, "must be a Zod schema").optional(),
  run,
  concurrency: z.int().min(1).max(mostConcurrentJobs).optional(),
  timeoutSeconds: z.number().positive().max(weekSeconds).optional(),
  retries: z.int().min(0).optional(),
  backoffSeconds: z.number().min(0).max(weekSeconds).optional(),
});

function problemWith(schema: Schema, value: unknown): string | undefined {
  const result = checkValue(schema, value);
  return result.ok ? undefined : summarize(result.problems);
}

function taskProblem(item: Record<string, unknown>): string | undefined {
  let problem = problemWith(task, item);
  if (isObject(item.schedule)) problem ??= problemWith(z.object({ schedule: interval }), item);
  return problem ?? timingProblem(item as unknown as Timing);
}

function queueProblem(item: Record<string, unknown>): string | undefined {
  if (!("options" in item)) return "it must be made by queue(name, { input, run }).";
  return problemWith(z.object({ name }), item) ?? problemWith(queueOptions, item.options);
}

const durableProblem = (item: Record<string, unknown>): string | undefined =>
  problemWith(z.strictObject({ name, run }), item);

/** For each list in a feature: what messages call an item, what it must be, and how to check it. */
const rules = {
  tasks: { noun: "task", expected: "{ name, schedule, run }", problemOf: taskProblem },
  queues: {
    noun: "queue",
    expected: "made by queue(name, { input, run })",
    problemOf: queueProblem,
  },
  onTx: {
    noun: "durable listener",
    expected: "a function, or made by durable(name, fn)",
    problemOf: durableProblem,
  },
};

/** Checks the list under `key` in every feature, and that no two of its items share a name. */
function checkLists(sys: System, key: keyof typeof rules): void {
  const { noun, expected, problemOf } = rules[key];
  const featureByItemName = new Map<unknown, Feature>();

  for (const feature of sys.features) {
    const items: readonly unknown[] = feature[key] ?? [];
    for (const [index, item] of items.entries()) {
      if (key === "onTx" && isFunction(item)) continue;
      if (!isObject(item)) {
        const actual = item === null ? "null" : typeof item;
        throw featureError(sys, feature, `${key}[${index}] must be ${expected}, but is ${actual}.`);
      }

      const label =
        typeof item.name === "string" ? `${noun} ${JSON.stringify(item.name)}` : `${key}[${index}]`;
      const problem = problemOf(item);
      if (problem) throw featureError(sys, feature, `${label}: ${problem}`);

      const other = featureByItemName.get(item.name);
      if (other) {
        const message = `${label} is also in ${featureLabel(sys, other)}. Each needs its own name.`;
        throw featureError(sys, feature, message);
      }
      featureByItemName.set(item.name, feature);
    }
  }
}

/** Checks the features' `tasks`, `queues` and `onTx`. It needs no settings and no database. */
export function checkBackgroundWork(sys: System): void {
  for (const key of ["tasks", "queues", "onTx"] as const) checkLists(sys, key);
}
