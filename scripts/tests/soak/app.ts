// The program that is killed. Its one argument is an `AppOptions` as JSON. It writes in bursts,
// one for each line of its input, so that little time goes into writes that no kill is near.

import { flushCompileCache } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import type { Engine, Transaction } from "../../../lib/db/engines/engine.ts";
import { databaseLocation, openEngine } from "../../../lib/db/engines/location.ts";
import { prepareDatabase } from "../../../lib/db/migrations/on-start.ts";
import {
  type Component,
  startSystem,
  useConfig,
  useDb,
  useListeners,
  useQueues,
} from "../../../lib/index.ts";
import { seededRandom } from "./random.ts";
import { report } from "./reports.ts";
import { workloadOf } from "./workload.ts";

export interface AppOptions {
  /** Differs for each process. It seeds the choices, and starts the id of each purchase. */
  name: string;
  release: number;
  /** The folder that has the release's `migrations/`. */
  root: string;
  /** The write of the migrations at which to wait for the kill, counted from 0. */
  haltAtStep?: number;
}

const writers = 3;

const { name, release, root, haltAtStep }: AppOptions = JSON.parse(process.argv[2] ?? "");

/** Reports one write as it starts, and goes no further, so the kill lands in it or just after. */
function haltingTransaction(tx: Transaction): Transaction {
  let steps = 0;
  async function step<T>(sql: string, run: () => T): Promise<Awaited<T>> {
    if (steps++ !== haltAtStep) return await run();
    report("migrating", sql.replace(/\s+/g, " "));
    await run();
    return sleep(3_600_000) as never;
  }
  return {
    ...tx,
    script: (sql) => step(sql, () => tx.script(sql)),
    run: (sql, params) => step(sql, () => tx.run(sql, params)),
    commit: () => step("commit", () => tx.commit()),
  };
}

/** Runs the migrations just as `useDb` would. */
const useHaltingMigrations: Component = async (sys) => {
  if (haltAtStep === undefined) return sys;
  const engine = await openEngine(databaseLocation(sys));
  const begin: Engine["begin"] = async (mode) => haltingTransaction(await engine.begin(mode));
  await prepareDatabase({ ...engine, begin }, sys);
  await engine.close();
  return sys;
};

// A test that has itself been killed must leave no app behind.
process.stdin.resume().on("end", () => process.exit(1));

const random = seededRandom(name);
const { schema, features, writeOne } = workloadOf(release, random);
const ctx = await startSystem({ schema, features, root }, [
  useConfig,
  useHaltingMigrations,
  useDb,
  useListeners,
  useQueues,
]);
// Node would save its cache at exit, which a killed process never reaches.
flushCompileCache();

let purchases = 0;
function startBurst(): void {
  // A write that fails ends the process, and so fails the test.
  for (let writer = 0; writer < writers; writer++) void writeOne(ctx, `${name}-${purchases++}`);
}
process.stdin.on("data", startBurst);
report("ready");
