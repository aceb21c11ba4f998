import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { startPostgres } from "../postgres/server.ts";
import { soak } from "./soak.ts";
import { describeSummary } from "./summary.ts";

const usage = "Usage: ./task test:soak [--kills 1000] [--seed WORD] [--engine sqlite|postgres]";
const allEngines = ["sqlite", "postgres"];

const { values } = parseArgs({
  options: {
    kills: { type: "string", default: "1000" },
    seed: { type: "string", default: String(randomInt(1e6)) },
    engine: { type: "string", multiple: true, default: allEngines },
  },
});
const { seed, engine: engines } = values;
const kills = Number(values.kills);
const isKnown = (engine: string): boolean => allEngines.includes(engine);
if (!Number.isInteger(kills) || kills < 1 || !/^\w+$/.test(seed) || !engines.every(isKnown)) {
  console.error(usage);
  process.exit(2);
}

/** A long run has about 25 releases. In a short one, migrations must not use up all the kills. */
const killsPerRelease = Math.max(8, Math.ceil(kills / 32));

async function soakOn(engine: string): Promise<void> {
  const postgres = engine === "postgres" ? await startPostgres() : undefined;
  const startedAt = performance.now();
  try {
    const summary = await soak({
      postgresUrl: postgres?.url,
      kills,
      killsPerRelease,
      seed,
      onRelease: (soFar) => console.log(`${engine}: ${soFar.kills} kills`),
    });
    const seconds = Math.round((performance.now() - startedAt) / 1000);
    console.log(`\n${engine} passed in ${seconds} s\n${describeSummary(summary)}\n`);
  } catch (error) {
    console.error(`\n${engine} FAILED with --seed ${seed}\n`, error);
    process.exitCode = 1;
  } finally {
    await postgres?.stop();
  }
}

console.log(`${kills} kills on each of ${engines.join(" and ")}, with --seed ${seed}`);
await Promise.all(engines.map(soakOn));
