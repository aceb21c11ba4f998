import { randomBytes } from "node:crypto";
import pg from "pg";
import { onTestFinished } from "vitest";
import { policiesSql, tablesSql } from "./policies.fixture.ts";
import { columnList, docNames, fieldsOf, plain } from "./world.fixture.ts";

// Asks Postgres's row-level security what a read or a write should give. All of it happens in one
// transaction that never commits.

/** Rows in a form that can be compared, whatever their order. */
export const comparable = (rows) => rows.map((row) => JSON.stringify(row.map(plain))).sort();

export const selectEverything = docNames.map(
  (name) => `select ${columnList(fieldsOf(name))} from "${name}"`,
);

function refusalIn(error) {
  if (/violates row-level security/.test(error.message)) return "E_FORBIDDEN";
  if (/^(23001|23503|23505)$/.test(error.code)) return "constraint";
  throw error;
}

export async function startJudge(serverUrl) {
  const client = new pg.Client(serverUrl);
  await client.connect();
  onTestFinished(() => client.end());
  const name = `judge_${randomBytes(6).toString("hex")}`;
  const ask = async (text) => [await client.query({ text, rowMode: "array" })].flat();
  await ask(`begin; ${tablesSql(name)} savepoint empty`);

  /** Runs a statement in a role. Unless it is to be kept and succeeds, it is undone. */
  async function attempt(role, userId, { text, arbiter = "" }, { keep = false, schema = "now" }) {
    const undo = "rollback to attempt; release attempt";
    const setUp = `savepoint attempt; set role ${role ? `${name}_${role}` : "none"};
      set search_path = ${name}_${schema};
      set visitor.id = '${userId ?? ""}'; set visitor.arbiter = '${arbiter}'`;
    try {
      const results = await ask(
        `${setUp}; ${text}; ${keep ? "reset role; release attempt" : undo}`,
      );
      return results.at(-3);
    } catch (error) {
      await ask(undo);
      return { refusal: refusalIn(error) };
    }
  }

  /** The rows that a step gives, or else each error that it may fail with. */
  async function takeStep(userId, step) {
    // An upsert reads nothing, and meets hidden rows too.
    const matched = await attempt(step.arbiter ? undefined : "reader", userId, step, {});
    const ruled = await attempt("ruled", userId, step, { keep: true });
    // Row-level security passes over a readable row that it refuses, where Bothy throws.
    const hasSkipped = !ruled.refusal && ruled.rowCount !== matched.rowCount;
    const refusals = [ruled.refusal, matched.refusal, hasSkipped && "E_FORBIDDEN"].filter(Boolean);
    if (refusals.length > 0) return { refusals };
    if (ruled.rowCount === 0 && step.ifNone) return { refusals: [step.ifNone] };
    const rows = { count: [[ruled.rowCount]], nothing: [] }[step.answer] ?? ruled.rows;
    return { rows: comparable(rows) };
  }

  const forEachTable = (textFor) => ask(docNames.map(textFor).join(";"));
  const copyTo = (schema) => (table) => `insert into ${name}_${schema}."${table}" table "${table}"`;

  return {
    ask,

    async startRound(rules, inserts) {
      const policies = rules.map((rule) => policiesSql(name, rule));
      await ask(`rollback to empty; ${inserts.join(";")}; ${policies.join("")}`);
    },

    /** Makes the present the moment that reads of the past will see. */
    markPast: () =>
      forEachTable((table) => `delete from ${name}_past."${table}"; ${copyTo("past")(table)}`),

    /** Call it after each commit. */
    noteVersions: () =>
      forEachTable(
        (table) => `delete from ${name}_latest."${table}" where id in (select id from "${table}");
          ${copyTo("latest")(table)}`,
      ),

    /** `unruled` is what the read would give with no rules. */
    async read(userId, read, isPast) {
      const setting = { schema: isPast ? "past" : "now" };
      const { rows } = await attempt("ruled", userId, read, setting);
      const unruled = await attempt(undefined, userId, read, setting);
      return { rows: comparable(rows), unruled: comparable(unruled.rows) };
    },

    /** Takes all of the steps or none. */
    async write(userId, steps) {
      await ask("savepoint write");
      const answers = [];
      for (const step of steps) {
        const { rows, refusals } = await takeStep(userId, step);
        if (refusals) return ask("rollback to write; release write").then(() => ({ refusals }));
        answers.push(rows);
      }
      await ask("release write");
      return { answers };
    },

    everything: async () =>
      (await ask(selectEverything.join(";"))).map(({ rows }) => comparable(rows)),
  };
}
