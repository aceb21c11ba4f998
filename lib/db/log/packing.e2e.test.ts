import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { startPostgres } from "../../../scripts/tests/postgres/server.ts";
import { project } from "../db.fixture.ts";
import { asOf, erase, history, lookup, pruneHistory, submitTx } from "../index.ts";
import { subscribeToBus } from "../store/bus.ts";
import { query } from "../store/sql.ts";
import { newestSeqIn } from "./last-seq.ts";
import { readPackedSeq } from "./pack-gate.ts";
import { comparePackedWithWhole, packedByHand, storedText } from "./packing.fixture.ts";
import { article, articleIds, bodyOf, view } from "./packing-process.fixture.ts";

const megabyte = 1024 * 1024;
const patiently = { timeout: 120_000 };
let postgres;

beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres.stop());

const packedSeqIn = async (ctx) => (await readPackedSeq(ctx.store.database.engine.reader)) ?? 0;

async function untilAllIsPacked(ctx) {
  const newestSeq = await newestSeqIn(ctx.store.database.engine.reader);
  await expect.poll(() => packedSeqIn(ctx), patiently).toBeGreaterThanOrEqual(newestSeq);
}

function startWriter(url) {
  const program = "lib/db/log/packing-process.fixture.ts";
  const child = spawn(process.execPath, ["--import", "./scripts/source-loader.js", program], {
    env: { APP_ENV: "test", DATABASE_URL: url, LOG_LEVEL: "warn" },
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  child.stdout.on("data", (text) => {
    output += text;
  });
  return async function kill() {
    expect([child.exitCode, output]).toEqual([null, ""]);
    child.kill("SIGKILL");
    await once(child, "exit");
  };
}

describe.each(["sqlite", "postgres"])("on %s", (engine) => {
  const serverUrl = () => (engine === "postgres" ? postgres.url : "");

  test.each(engine === "sqlite" ? [1, 3, 5] : [2])(
    "a packed log gives the answers of a whole one, with seed %i",
    async (seed) => {
      expect(await comparePackedWithWhole(seed, 120, serverUrl())).toBeGreaterThan(3);
    },
  );

  test("an idle app packs its log and shrinks unasked, and then makes no statement", async () => {
    const { start, url } = await project(serverUrl());
    const ctx = await start({ article });
    for (let round = 0; round < 50; round++) {
      await Promise.all(Array.from({ length: 10 }, () => submitTx(ctx, [view("a")])));
    }
    await untilAllIsPacked(ctx);
    async function size() {
      if (engine === "sqlite") return statSync(url).size + statSync(`${url}-wal`).size;
      return (await query(ctx, "select pg_total_relation_size('_bothy_log') as n"))[0].n;
    }
    await expect.poll(size, { timeout: 20_000 }).toBeLessThan(2 * megabyte);

    // A subscriber has the engine watch for commits, which must not wake the packer.
    onTestFinished(await subscribeToBus(ctx, "news", () => {}));
    await sleep(2500);
    const reads = vi.spyOn(ctx.store.database.engine.reader, "all");
    await sleep(2500);
    expect(reads.mock.calls.filter(([sql]) => !sql.includes("_bothy_messages"))).toEqual([]);
  });

  test("processes that pack are killed, while another erases and prunes", async () => {
    const { start, url } = await project(serverUrl());
    const ctx = await start({ article }, packedByHand);
    const kills = [startWriter(url), startWriter(url)];
    for (const disturb of [
      () => erase(ctx, article, "c"),
      () => pruneHistory(ctx, new Date(Date.now() - 500)),
    ]) {
      const packedSeq = await packedSeqIn(ctx);
      await expect.poll(() => packedSeqIn(ctx), patiently).toBeGreaterThan(packedSeq);
      await disturb();
    }
    await Promise.all(kills.map((kill) => kill()));

    await submitTx(ctx, [view("a")]);
    await untilAllIsPacked(await start({ article }));
    let versionCount = 0;
    for (const id of articleIds) {
      const versions = await history(ctx, article, id);
      const oldest = versions[0]?.doc.views;
      expect(versions.at(-1)?.doc).toEqual(await lookup(ctx, article, id));
      for (const [place, { doc }] of versions.entries()) {
        expect(doc).toEqual({ id, body: bodyOf(id), views: oldest + place });
      }
      for (const { txId, doc } of versions.slice(0, 2)) {
        expect(await lookup(asOf(ctx, txId), article, id)).toEqual(doc);
      }
      versionCount += versions.length;
    }
    // A row that pruning had locked may have cost a document one more base.
    const mostCopies = 3 * articleIds.length;
    expect((await storedText(ctx)).length).toBeLessThan(mostCopies * 20_000 + versionCount * 100);
  });
});
