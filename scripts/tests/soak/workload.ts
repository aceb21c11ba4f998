// What the soaked app does: it makes, revises and deletes purchases in every way that an app can
// write. A purchase is a row, two lines, a step of the tally and a job, all in one transaction.

import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "drizzle-orm";
import { z } from "zod";
import {
  type Ctx,
  changesTo,
  durable,
  feature,
  newId,
  op,
  queue,
  submitTx,
  transact,
} from "../../../lib/index.ts";
import type { Random } from "./random.ts";
import { extraFieldOf, schemaOf } from "./releases.ts";
import { during, report } from "./reports.ts";

export function workloadOf(release: number, random: Random) {
  const schema = schemaOf(release);
  const { purchase, line, tally, receipt } = schema;
  /** Holds some work open, so that a kill can land in it. */
  const pause = (): Promise<void> => sleep(random.below(4));

  const receipts = queue("receipts", {
    input: z.string(),
    run: (ctx, id) => during("job", id, () => submitTx(ctx, [op.put(receipt, { id })])),
  });
  const listener = durable("purchases", async (_ctx, tx) => {
    for (const { id, before } of changesTo(tx, purchase)) {
      if (!before) await during("listener", id, pause);
    }
  });

  function newPurchase(id: string) {
    const amount = 100 + random.below(900);
    return { id, release, amount, revisions: 0, ...extraFieldOf(release, amount) };
  }
  const firstHalf = (id: string) => [
    op.put(purchase, newPurchase(id)),
    op.put(line, { purchaseId: id }),
    op.enqueue(receipts, id),
  ];
  const secondHalf = (id: string) => [
    op.merge(tally, "purchases", { value: op.add(1) }),
    op.put(line, { purchaseId: id }),
  ];

  const makeWithSubmitTx = (ctx: Ctx, id: string): Promise<void> =>
    during("submitTx", id, () => submitTx(ctx, [...firstHalf(id), ...secondHalf(id)]));

  /** Like `transact`, and reports the time from the function's end until the commit's answer. */
  async function transactAndReport(ctx: Ctx, id: string, work: (tx: Ctx) => Promise<void>) {
    await transact(ctx, async (tx) => {
      await work(tx);
      report("commit-begun", id);
    });
    report("commit-ended", id);
  }

  const makeWithTransact = (ctx: Ctx, id: string): Promise<void> =>
    during("transact", id, () =>
      transactAndReport(ctx, id, async (tx) => {
        await submitTx(tx, firstHalf(id));
        await pause();
        await submitTx(tx, secondHalf(id));
      }),
    );

  const makeWithSql = (ctx: Ctx, id: string): Promise<void> =>
    during("sql", id, () =>
      transactAndReport(ctx, id, async (tx) => {
        await tx.db.insert(purchase).values(newPurchase(id));
        await submitTx(tx, [op.enqueue(receipts, id)]);
        await tx.db.run(
          sql`insert into line (id, "purchaseId") values (${newId()}, ${id}), (${newId()}, ${id})`,
        );
        await pause();
        await tx.db.run(sql`update tally set value = value + 1 where id = 'purchases'`);
      }),
    );

  /** Fails at the last operation, after the job has been added. */
  async function refuse(ctx: Ctx, id: string): Promise<void> {
    report("refusing", id);
    const ops = [...firstHalf(id), ...secondHalf(id), op.match(purchase, id, null)];
    const submit = (on: Ctx): Promise<unknown> => submitTx(on, ops);
    await (random.below(2) ? submit(ctx) : transact(ctx, submit)).catch((error) => {
      if (error.code !== "E_TX_MATCH") throw error;
    });
  }

  async function revise(ctx: Ctx, id: string): Promise<void> {
    report("revising", id);
    const statement = sql`update purchase set revisions = revisions + 1 where id = ${id}`;
    await during("sql", id, () => ctx.db.run(statement));
    report("revised", id);
  }

  async function remove(ctx: Ctx, id: string): Promise<void> {
    report("deleting", id);
    await during("sql", id, () => ctx.db.run(sql`delete from purchase where id = ${id}`));
    report("deleted", id);
  }

  /** Takes one purchase through its life. */
  async function writeOne(ctx: Ctx, id: string): Promise<void> {
    if (random.below(8) === 0) return refuse(ctx, id);
    await random.pick([makeWithSubmitTx, makeWithTransact, makeWithSql])(ctx, id);
    report("made", id);
    while (random.below(4) === 0) await revise(ctx, id);
    if (random.below(8) === 0) await remove(ctx, id);
  }

  return { schema, features: [feature({ queues: [receipts], onTx: [listener] })], writeOne };
}
