import { z } from "zod";
import { checkValue } from "../schema/check-value.ts";
import { isObject } from "../schema/objects.ts";
import { summarize } from "../schema/problem.ts";
import type { Schema } from "../schema/structure.ts";
import { type Feature, featureError, featureLabel } from "../system/feature.ts";
import type { System } from "../system/system.ts";
import { type Timing, timingProblem } from "./tasks/schedule.ts";

const isFunction = (value: unknown): boolean => typeof value === "function";
const run = z.custom(isFunction, "must be a function");
const name = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,100}$/u, "must be 1 to 100 characters on one line");

const interval = z.strictObject({ everySeconds: z.number().min(0.01).max(3e9) });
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
  input: z.custom((value) => isObject(value) && "_zod" in value, "must be a Zod schema").optional(),
  run,
  concurrency: z.int().min(1).max(1000).optional(),
  timeoutSeconds: z.number().positive().max(604_800).optional(),
  retries: z.int().min(0).optional(),
  backoffSeconds: z.number().min(0).max(604_800).optional(),
});

function problemWith(schema: Schema, value: unknown): string | undefined {
  const result = checkValue(schema, value);
  return result.ok ? undefined : summarize(result.problems);
}

type Item = Record<string, unknown>;

const kinds = {
  tasks: {
    noun: "task",
    expected: "{ name, schedule, run }",
    problem: (item: Item) =>
      problemWith(task, item) ??
      (isObject(item.schedule) ? problemWith(z.object({ schedule: interval }), item) : undefined) ??
      timingProblem(item as unknown as Timing),
  },
  queues: {
    noun: "queue",
    expected: "made by queue(name, { input, run })",
    problem: (item: Item) =>
      "options" in item
        ? (problemWith(z.object({ name }), item) ?? problemWith(queueOptions, item.options))
        : "it must be made by queue(name, { input, run }).",
  },
  onTx: {
    noun: "durable listener",
    expected: "a function, or made by durable(name, fn)",
    problem: (item: Item) => problemWith(z.strictObject({ name, run }), item),
  },
};

function checkKind(sys: System, key: keyof typeof kinds): void {
  const { noun, expected, problem } = kinds[key];
  const owners = new Map<unknown, Feature>();
  for (const feature of sys.features) {
    const items: readonly unknown[] = feature[key] ?? [];
    for (const [index, item] of items.entries()) {
      if (key === "onTx" && isFunction(item)) continue;
      if (!isObject(item)) {
        throw featureError(
          sys,
          feature,
          `${key}[${index}] must be ${expected}, but is ${item === null ? "null" : typeof item}.`,
        );
      }
      const label =
        typeof item.name === "string" ? `${noun} ${JSON.stringify(item.name)}` : `${key}[${index}]`;
      const found = problem(item);
      if (found) throw featureError(sys, feature, `${label}: ${found}`);
      const owner = owners.get(item.name);
      if (owner)
        throw featureError(
          sys,
          feature,
          `${label} is also in ${featureLabel(sys, owner)}. Each needs its own name.`,
        );
      owners.set(item.name, feature);
    }
  }
}

/** Checks the features' `tasks`, `queues` and `onTx`. It needs no settings and no database. */
export function checkJobFeatures(sys: System): void {
  for (const key of ["tasks", "queues", "onTx"] as const) checkKind(sys, key);
}
