// Kills an app's processes over and over, while they write, run jobs and migrate, and checks what
// is left. main.ts is the long run, and lib/db/durability.e2e.test.ts makes a short one.

import { isDeepStrictEqual } from "node:util";
import { newestTxId } from "../../../lib/db/log/log.ts";
import { query } from "../../../lib/db/store/sql.ts";
import type { Ctx } from "../../../lib/index.ts";
import type { AppOptions } from "./app.ts";
import { auditData, auditWork } from "./audit.ts";
import { type AppProcess, bundleApp, createFleet, type Fleet } from "./fleet.ts";
import { type Random, seededRandom } from "./random.ts";
import { stepOf } from "./releases.ts";
import { activities } from "./reports.ts";
import { createSite, type Site } from "./site.ts";
import { newSummary, noteKill, type SoakSummary } from "./summary.ts";

export interface SoakOptions {
  /** Without it, the app runs on SQLite. */
  postgresUrl?: string;
  /** The least number of kills. A deploy that has begun is seen through. */
  kills: number;
  /** How many kills come between one deploy and the next. */
  killsPerRelease: number;
  /** Fixes the choices of the test and of the app. Timing still differs from run to run. */
  seed: string;
  onRelease?(summary: SoakSummary): void;
}

interface Run {
  site: Site;
  fleet: Fleet;
  random: Random;
  summary: SoakSummary;
  /** The release that new processes have. */
  release: number;
  startedCount: number;
}

/** Enough that work is taken over by a process that is running, as well as by a new one. */
const processCount = 3;
/** Only a hang takes this long. */
const patienceMs = 120_000;

function start(run: Run, options: Partial<AppOptions> = {}): AppProcess {
  const { site, fleet, release, summary } = run;
  const name = `${summary.seed}.${run.startedCount++}`;
  return fleet.start({ name, release, root: site.root, ...options });
}

async function kill(
  { fleet, summary }: Run,
  app: AppProcess,
  migrationSql?: string,
): Promise<void> {
  await fleet.kill(app);
  noteKill(summary, app, migrationSql);
}

async function killAll(run: Run): Promise<void> {
  run.fleet.burst();
  await run.fleet.next(["commit-begun"], 150);
  await Promise.all([...run.fleet.running].map((app) => kill(run, app)));
}

async function waitUntil(
  { fleet }: Run,
  what: string,
  isSo: () => boolean | Promise<boolean>,
): Promise<void> {
  const deadline = performance.now() + patienceMs;
  while (!(await isSo())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await fleet.next(["ready"], 100);
  }
}

const waitUntilAllReady = (run: Run): Promise<void> =>
  waitUntil(run, "the app had started", () => run.fleet.running.every((app) => app.isReady));

/** Kills one process: now and then as it starts, and mostly just as it begins some work. */
async function killOne(run: Run): Promise<void> {
  const { fleet, random } = run;
  while (fleet.running.length < processCount - 1) start(run);
  const newest = fleet.running.length < processCount ? start(run) : undefined;
  if (newest && random.below(12) === 0) {
    await fleet.next(["ready"], random.below(600));
    return kill(run, newest);
  }

  await waitUntilAllReady(run);
  fleet.burst();
  const heard = await fleet.next([`${random.pick(activities)}-begun`], 150);
  if (random.below(2) === 0) await fleet.next([], random.below(15));
  await kill(run, heard?.app ?? random.pick(fleet.running));
}

/** Starts the new release, and kills it further into its migration each time, until it is through. */
async function migrateWithKills(run: Run): Promise<void> {
  const { site, fleet, random } = run;
  const before = await site.readShape();
  for (let step = random.below(4); ; step += 1 + random.below(3 + Math.floor(step / 2))) {
    const app = start(run, { haltAtStep: step });
    const heard = await fleet.next(["migrating", "ready"], patienceMs);
    if (!heard) throw new Error("Gave up waiting for a migration");
    if (heard.word === "ready") return;
    // Any processes of the release before write against the migration's lock.
    fleet.burst();
    await kill(run, app, heard.id);

    const after = await site.readShape();
    if (heard.id === "commit" && after.migrations > before.migrations) return;
    if (!isDeepStrictEqual(after, before)) {
      throw new Error(`A migration is half applied, after a kill at: ${heard.id}`);
    }
  }
}

async function deploy(run: Run, release: number): Promise<void> {
  const { site, fleet, summary } = run;
  if (release > 0 && !stepOf(release).isAdditive) {
    await killAll(run);
    await site.open(run.release, (ctx) => auditData(ctx, run.release, fleet.reports));
  }
  // A process that is still starting would find the new migrations, and run them with no halt.
  await waitUntilAllReady(run);
  await site.ship(release);
  run.release = release;
  await migrateWithKills(run);
  summary.migrations = (await site.readShape()).migrations;
}

async function hasCaughtUp(ctx: Ctx): Promise<boolean> {
  const unfinished = await query(
    ctx,
    `select 1 from _bothy_jobs where state in ('ready', 'running')
     union all select 1 from _bothy_positions where tx < ? limit 1`,
    [await newestTxId(ctx)],
  );
  return unfinished.length === 0;
}

/** Lets one last process finish the jobs and the listener's backlog, and checks everything. */
async function finish(run: Run, ctx: Ctx): Promise<void> {
  const { fleet, summary } = run;
  const last = start(run);
  await waitUntil(run, "jobs and the listener had caught up", () => hasCaughtUp(ctx));
  await fleet.kill(last);
  fleet.failed.throwIfAborted();

  const committed = await auditData(ctx, run.release, fleet.reports);
  await auditWork(ctx, committed, fleet.reports);
  summary.committed = committed.size;
}

/** Throws at the first fault that it finds. */
export async function soak(options: SoakOptions): Promise<SoakSummary> {
  const { postgresUrl, kills, killsPerRelease, seed, onRelease } = options;
  await using site = await createSite(postgresUrl);
  const fleet = createFleet(await bundleApp(site.root), site.env);
  const summary = newSummary(seed, fleet.reports);
  const run: Run = {
    site,
    fleet,
    random: seededRandom(seed),
    summary,
    release: 0,
    startedCount: 0,
  };

  try {
    for (let release = 0; summary.kills < kills; release++) {
      await deploy(run, release);
      const nextDeployAt = Math.min(summary.kills + killsPerRelease, kills);
      while (summary.kills < nextDeployAt) await killOne(run);
      onRelease?.(summary);
    }
    await killAll(run);
    await site.open(run.release, (ctx) => finish(run, ctx));
    return summary;
  } finally {
    await Promise.all([...fleet.running].map(fleet.kill));
  }
}
