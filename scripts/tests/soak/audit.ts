// Compares the database with what the app's processes reported. None of them may be running.

import { isDeepStrictEqual } from "node:util";
import { decodeJson } from "../../../lib/db/documents/json.ts";
import { readLog } from "../../../lib/db/log/log.ts";
import { isLarge } from "../../../lib/db/log/parts.ts";
import { query } from "../../../lib/db/store/sql.ts";
import type { Ctx } from "../../../lib/index.ts";
import type { Reports } from "./fleet.ts";
import { extraFieldOf, extraFieldSince, fillValue, schemaOf, stepOf } from "./releases.ts";

type Row = Record<string, unknown>;
type TableName = keyof ReturnType<typeof schemaOf>;
/** Each table's rows, by id. */
type Tables = Record<TableName, Map<string, Row>>;

const noRows = (): Tables => ({
  purchase: new Map(),
  line: new Map(),
  tally: new Map(),
  receipt: new Map(),
});

const mostExamples = 5;

/** Throws if any id has the fault. */
function expectNone(fault: string, ids: Iterable<string>, hasFault: (id: string) => boolean): void {
  const faulty = [...ids].filter(hasFault);
  if (faulty.length === 0) return;
  throw new Error(
    `${fault}: ${faulty.length}, such as ${faulty.slice(0, mostExamples).join(", ")}`,
  );
}

async function readTables(ctx: Ctx, release: number): Promise<Tables> {
  const tables = noRows();
  for (const [name, table] of Object.entries(schemaOf(release))) {
    for (const row of await ctx.db.select().from(table)) tables[name as TableName].set(row.id, row);
  }
  return tables;
}

/** Returns the tables that the log leads to, and the id of each purchase that it ever made. */
async function replayLog(ctx: Ctx): Promise<{ replayed: Tables; committed: Set<string> }> {
  const replayed = noRows();
  const committed = new Set<string>();
  let position = 0;
  while (true) {
    const txs = await readLog(ctx, position, 1000);
    if (txs.length === 0) return { replayed, committed };
    for (const tx of txs) {
      position = tx.id;
      if (isLarge(tx))
        throw new Error(`Transaction ${tx.id} is larger than any that the app makes`);
      for (const { table, id, before, after } of tx.changes) {
        const rows = replayed[table as TableName];
        if (!isDeepStrictEqual(rows.get(id), before)) {
          throw new Error(`Transaction ${tx.id} does not follow from the last version of ${id}`);
        }
        if (after) rows.set(id, after);
        else rows.delete(id);

        if (table !== "purchase" || before) continue;
        committed.add(id);
        const changed = tx.changes.map((change) => change.table).sort();
        if (!isDeepStrictEqual(changed, ["line", "line", "purchase", "tally"])) {
          throw new Error(`Transaction ${tx.id} is not one whole purchase: ${changed.join(", ")}`);
        }
      }
    }
  }
}

function checkAcknowledged({ purchase }: Tables, committed: Set<string>, reports: Reports): void {
  const isLost = (id: string): boolean =>
    !committed.has(id) || (!purchase.has(id) && !reports("deleting").has(id));
  expectNone("Acknowledged purchases are lost", reports("made").keys(), isLost);
  expectNone("Deleted purchases are back", reports("deleted").keys(), (id) => purchase.has(id));
  expectNone("Refused purchases were kept", reports("refusing").keys(), (id) => committed.has(id));
  expectNone("Revisions are lost or doubled", purchase.keys(), (id) => {
    const revisions = Number(purchase.get(id)?.revisions);
    const [acknowledged = 0, sent = 0] = [reports("revised").get(id), reports("revising").get(id)];
    return revisions < acknowledged || revisions > sent;
  });
}

function checkWhole({ purchase, line, tally }: Tables, committed: Set<string>): void {
  const lines = Map.groupBy(line.values(), (row) => String(row.purchaseId));
  expectNone("Purchases lack a line", purchase.keys(), (id) => lines.get(id)?.length !== 2);
  expectNone("Lines outlive their purchase", lines.keys(), (id) => !purchase.has(id));
  const counted = tally.get("purchases")?.value;
  if (counted !== committed.size)
    throw new Error(`${committed.size} purchases count as ${counted}`);
}

function checkMigrated({ purchase, tally }: Tables, release: number): void {
  const fieldSince = extraFieldSince(release);
  expectNone("Migrations left a wrong value in purchases", purchase.keys(), (id) => {
    const row = purchase.get(id) as Row;
    const value = Number(row.release) >= fieldSince ? Number(row.amount) : fillValue;
    return !isDeepStrictEqual(row, { ...row, ...extraFieldOf(release, value) });
  });

  const steps = Array.from({ length: release + 1 }, (_, earlier) => stepOf(earlier));
  const shipped = steps.filter(({ name }) => name === "backfill").length;
  const ran = tally.get("backfills")?.value;
  if (ran !== shipped) throw new Error(`${shipped} backfills ran ${ran} times`);
}

/** Checks the documents and the log. Returns the id of each purchase that was ever committed. */
export async function auditData(ctx: Ctx, release: number, reports: Reports): Promise<Set<string>> {
  const tables = await readTables(ctx, release);
  const { replayed, committed } = await replayLog(ctx);
  for (const name of Object.keys(tables) as TableName[]) {
    const [stored, logged] = [tables[name], replayed[name]];
    const ids = new Set([...stored.keys(), ...logged.keys()]);
    const differs = (id: string): boolean => !isDeepStrictEqual(stored.get(id), logged.get(id));
    expectNone(`Rows of ${name} differ from the log`, ids, differs);
  }
  checkAcknowledged(tables, committed, reports);
  checkWhole(tables, committed);
  checkMigrated(tables, release);
  return committed;
}

/** Checks jobs and the listener, once they have had the time to catch up. */
export async function auditWork(ctx: Ctx, committed: Set<string>, reports: Reports): Promise<void> {
  for (const work of ["job", "listener"] as const) {
    const [begun, ended] = [reports(`${work}-begun`), reports(`${work}-ended`)];
    expectNone(`The ${work} missed purchases`, committed, (id) => !ended.has(id));
    expectNone(`The ${work} got uncommitted purchases`, begun.keys(), (id) => !committed.has(id));
  }

  const rows = await query<Row>(
    ctx,
    "select input, state, attempts, failures from _bothy_jobs order by id",
  );
  const jobs = Map.groupBy(rows, ({ input }) => String(decodeJson(String(input))));
  expectNone("Purchases do not have one job, done without failing", committed, (id) => {
    const [job, ...others] = jobs.get(id) ?? [];
    return job?.state !== "done" || job.failures !== 0 || others.length > 0;
  });
  expectNone("Jobs started more often than they were claimed", committed, (id) => {
    return Number(reports("job-begun").get(id)) > Number(jobs.get(id)?.[0]?.attempts);
  });

  const receipts = await query<{ id: string }>(ctx, "select id from receipt");
  const receiptIds = new Set(receipts.map(({ id }) => id));
  expectNone("Jobs' own writes are lost", committed, (id) => !receiptIds.has(id));
}
