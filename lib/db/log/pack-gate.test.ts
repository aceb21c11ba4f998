import { expect, test } from "vitest";
import { z } from "zod";
import { project } from "../db.fixture.ts";
import { doc, op, submitTx } from "../index.ts";
import { pruneMessages, publish } from "../store/bus.ts";
import { newDatabaseNote, removeCanary } from "../store/canary.ts";
import { readMeta } from "../store/meta.ts";
import { execute, query, write } from "../store/sql.ts";
import { gateCheckMs } from "./pack-gate.ts";
import { packerOn } from "./packer.ts";
import { packedByHand } from "./packing.fixture.ts";

const page = doc("page", { id: z.string(), body: z.string(), views: z.int() });

/** A database whose log has `bytes` to save, and a packer whose time the test lets pass. */
async function withLog({ bytes, isOlder }) {
  const { start } = await project();
  const ctx = await start({ page }, packedByHand);
  if (isOlder) await write(ctx, (writer) => removeCanary(writer, newDatabaseNote));
  await submitTx(ctx, [
    op.put(page, { id: "a", body: "x".repeat(bytes), views: 0 }),
    op.update(page, "a", { views: 1 }),
  ]);
  const { engine } = ctx.store.database;
  const packer = packerOn(engine);
  async function runFor(seconds) {
    for (let ms = 0; ms <= seconds * 1000; ms += gateCheckMs) {
      let state = "working";
      while (state === "working" || state === "pausing") state = await packer.takeStep();
      if (state === "done") break;
    }
    const bases = await query(ctx, "select id from _bothy_bases");
    return { format: (await readMeta(engine.reader, "formats")).log, isPacked: bases.length > 0 };
  }
  // What release 0.1.0 does each minute.
  const sweepAsOld = () =>
    execute(
      ctx,
      "delete from _bothy_messages where time < ? and id < (select max(id) from _bothy_messages)",
      [Date.now() - 300_000],
    );
  async function formatAfterStartWithoutPacking() {
    await start({ page }, { PACK_HISTORY: "false" });
    return (await readMeta(engine.reader, "formats")).log;
  }
  return { ctx, packer, runFor, sweepAsOld, formatAfterStartWithoutPacking };
}

const open = { format: 1, isPacked: false };
const barred = { format: 2, isPacked: false };
const packed = { format: 2, isPacked: true };

test("a log with little to save keeps its format", async () => {
  const { runFor } = await withLog({ bytes: 100_000, isOlder: false });
  expect(await runFor(600)).toEqual(open);
});

test("a database that this release made is packed with no wait", async () => {
  const { ctx, runFor } = await withLog({ bytes: 1_100_000, isOlder: false });
  await publish(ctx, "news", 1);
  await pruneMessages(ctx, Date.now());
  expect(await runFor(0)).toEqual(packed);
});

test("an older database is packed only once no older release runs, or can start", async () => {
  const { packer, runFor, sweepAsOld } = await withLog({ bytes: 1_100_000, isOlder: true });
  for (let minute = 0; minute < 2; minute++) {
    expect(await runFor(55)).toEqual(open);
    await sweepAsOld();
  }

  // The old process has ended, but another starts just before the format is raised.
  expect(await runFor(60)).toEqual(open);
  expect(await runFor(60)).toEqual(barred);
  await sweepAsOld();
  expect(await runFor(60)).toEqual(open);

  // A release that is stopped before it has packed leaves the way back open.
  expect(await runFor(0)).toEqual(barred);
  await packer.leave();
  expect(await runFor(60)).toEqual(open);
  expect(await runFor(70)).toEqual(barred);
  expect(await runFor(0)).toEqual(packed);
});

test("a start without packing takes off the mark, unless the log is packed", async () => {
  const { runFor, formatAfterStartWithoutPacking } = await withLog({
    bytes: 1_100_000,
    isOlder: true,
  });
  expect(await runFor(100)).toEqual(barred);
  expect(await formatAfterStartWithoutPacking()).toBe(1);

  // A process that was waiting has to start over.
  expect(await runFor(60)).toEqual(open);
  expect(await runFor(90)).toEqual(packed);
  expect(await formatAfterStartWithoutPacking()).toBe(2);
});
