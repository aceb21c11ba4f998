import { afterAll, expect, test } from "vitest";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";
import { compareWithRowSecurity } from "./compare.fixture.ts";

// RULE_SEEDS=1000-1500 tries others.
const [first, last] = (process.env.RULE_SEEDS ?? "100-169").split("-").map(Number);
const seeds = Array.from({ length: last - first + 1 }, (_, place) => first + place);

const server = await startPostgres();
afterAll(() => server.stop());

const statements = ["insert", "upsert", "insertSelect", "update", "updateFrom", "delete"];
const writes = [
  ...["op.put", "op.merge", "op.update", "several ops", "transact", "together"],
  ...statements.flatMap((kind) => [kind, `plain ${kind}`]),
];
const reads = ["byId", "page", "join", "groups", "named", "setOperation", "list", "plain select"];

/** How often a hundred seeds must meet each outcome, for their agreement to mean something. */
const leastCounts = {
  written: 300,
  E_FORBIDDEN: 300,
  E_TX_MISSING: 50,
  constraint: 50,
  "partly hidden present": 80,
  "partly hidden past": 30,
  "E_FORBIDDEN op.delete": 5,
  ...Object.fromEntries([
    ...writes.flatMap((kind) => [`written ${kind}`, `E_FORBIDDEN ${kind}`].map((key) => [key, 3])),
    ...reads.map((kind) => [`hidden from ${kind}`, 10]),
  ]),
};

test.each(["sqlite", "postgres"])(
  "on %s, many random reads and writes give what Postgres's row-level security gives",
  async (engine) => {
    const met = await compareWithRowSecurity(server.url, engine, seeds);
    const tooRare = Object.keys(leastCounts).filter(
      (outcome) => (met[outcome] ?? 0) < Math.floor((leastCounts[outcome] * seeds.length) / 100),
    );
    expect(tooRare).toEqual([]);
  },
);
