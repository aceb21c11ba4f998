import { eq, sql } from "drizzle-orm";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { msg, startDb, user } from "./db.fixture.ts";
import { asOf, history, op, submitTx, transact } from "./index.ts";
import { readLog } from "./log/log.ts";

// Random transactions go to the database and to a model that knows nothing of it. Both engines must
// match the model.

const idOf = (n) => `00000000-0000-7000-8000-00000000000${n}`;
const id = fc.nat(3).map(idOf);
const email = fc.constantFrom("a@example.com", "b@example.com", "c@example.com");
const tag = fc.constantFrom("x", "y");
const change = (name, argument = fc.constant(undefined)) => fc.tuple(fc.constant(name), argument);
const fields = fc.record(
  {
    email: change("set", fc.oneof({ weight: 9, arbitrary: email }, fc.constant("bad"))),
    foo: fc.oneof(change("set", tag), change("orElse", tag), change("dissoc")),
    tags: fc.oneof(change("union", tag), change("difference", tag), change("dissoc")),
    credits: fc.oneof(change("add", fc.integer({ min: -2, max: 5 })), change("dissoc")),
  },
  { requiredKeys: [] },
);
const kind = (name, rest) => fc.record({ kind: fc.constant(name), id, ...rest });
const step = fc.oneof(
  kind("put", { email, fields }),
  kind("merge", { email, fields }),
  kind("merge", { email, fields }),
  kind("update", { fields }),
  kind("delete"),
  kind("match", { foo: fc.option(tag, { nil: undefined, freq: 2 }) }),
  kind("say", { userId: id, text: tag }),
);
// These check keys and references, and no schema. log/plain-sql.test.ts has many more forms of SQL.
const sqlStep = fc.oneof(
  kind("sqlInsert", { email }),
  kind("sqlUpsert", { email }),
  kind("sqlUpdate", { text: tag }),
  kind("sqlDelete"),
  kind("sqlCopy"),
);
const steps = (arbitrary) => fc.array(arbitrary, { minLength: 1, maxLength: 3 });
const transaction = fc.record({
  steps: fc.oneof({ weight: 3, arbitrary: steps(step) }, fc.tuple(sqlStep)),
  mixedSteps: steps(fc.oneof({ weight: 3, arbitrary: step }, sqlStep)),
  nested: fc.boolean(),
});

const statements = {
  sqlInsert: (db, { id, email }) => db.insert(user).values({ id, email }).run(),
  sqlUpsert: (db, { id, email }) =>
    db
      .insert(user)
      .values({ id, email })
      .onConflictDoUpdate({ target: user.id, set: { credits: sql`${user.credits} + 1` } })
      .run(),
  sqlUpdate: (db, { id, text }) => db.run(sql`update ${user} set foo = ${text} where id > ${id}`),
  sqlDelete: (db, { id }) => db.delete(user).where(eq(user.id, id)).run(),
  sqlCopy: (db) =>
    db.run(sql`insert into msg (id, "userId", text)
      select id, id, email from ${user} where true on conflict do nothing`),
};

function modelStatement({ user: users, msg: msgs }, { kind, id, email, text }) {
  if (kind === "sqlUpsert" && users[id])
    users[id] = { ...users[id], credits: users[id].credits + 1 };
  else if (kind === "sqlInsert" && users[id]) throw "E_TX_UNIQUE";
  else if (kind === "sqlInsert" || kind === "sqlUpsert") modelSave(users, { id, email }, {});
  if (kind === "sqlDelete") modelStep({ user: users, msg: msgs }, { kind: "delete", id });
  for (const each of Object.values(users)) {
    if (kind === "sqlUpdate" && each.id > id) users[each.id] = { ...each, foo: text };
    if (kind === "sqlCopy") msgs[each.id] ??= { id: each.id, userId: each.id, text: each.email };
  }
}

function toOp({ kind, id, email, fields = {}, foo, userId, text }) {
  const value = ([name, argument]) =>
    name === "set" ? argument : name === "dissoc" ? op.dissoc : op[name](argument);
  const given = Object.fromEntries(Object.entries(fields).map(([key, each]) => [key, value(each)]));
  if (kind === "put") return op.put(user, { id, email, ...given });
  if (kind === "merge") return op.merge(user, { email }, { id, ...given });
  if (kind === "update") return op.update(user, id, given);
  if (kind === "match") return op.match(user, id, { foo });
  return kind === "say" ? op.put(msg, { id, userId, text }) : op.delete(user, id);
}

function modelSave(users, base, fields) {
  const next = { ...base };
  for (const [key, [name, argument]] of Object.entries(fields)) {
    if (name === "set" || (name === "orElse" && !(key in next))) next[key] = argument;
    if (name === "dissoc") delete next[key];
    if (name === "add") next[key] = (next[key] ?? 0) + argument;
    if (name === "union") next[key] = new Set([...(next[key] ?? []), argument]);
    if (name === "difference" && next[key]) next[key] = next[key].difference(new Set([argument]));
  }
  next.credits ??= 0;
  if (next.email === "bad" || next.credits < 0) throw "E_TX_INVALID";
  if (Object.values(users).some((other) => other.id !== next.id && other.email === next.email))
    throw "E_TX_UNIQUE";
  users[next.id] = next;
  return next;
}

function modelStep({ user: users, msg: msgs }, { kind, id, email, fields, foo, userId, text }) {
  if (kind === "put") return modelSave(users, { id, email }, fields);
  if (kind === "merge") {
    const found = Object.values(users).find((each) => each.email === email);
    const saved = modelSave({ ...users }, found ?? { id, email }, fields);
    if (!found && users[id]) throw "E_TX_UNIQUE";
    users[saved.id] = saved;
    return saved;
  }
  if (kind === "update" && !users[id]) throw "E_TX_MISSING";
  if (kind === "update") return modelSave(users, users[id], fields);
  if (kind === "match" && (!users[id] || users[id].foo !== foo)) throw "E_TX_MATCH";
  if (kind === "match") return users[id];
  if (kind === "say") {
    if (!users[userId]) throw "E_TX_REF";
    msgs[id] = { id, userId, text };
    return msgs[id];
  }
  delete users[id];
  for (const each of Object.values(msgs)) if (each.userId === id) delete msgs[each.id];
}

const ordered = (_, value) =>
  value instanceof Set ? [...value] : value?.id ? Object.entries(value).sort() : value;
const modelChanges = (from, to) =>
  ["msg", "user"].flatMap((table) =>
    [0, 1, 2, 3]
      .map((n) => ({ table, id: idOf(n), before: from[table][idOf(n)], after: to[table][idOf(n)] }))
      .filter(
        ({ before, after }) => JSON.stringify(before, ordered) !== JSON.stringify(after, ordered),
      ),
  );

async function stateOf({ db }) {
  const byId = async (table) =>
    Object.fromEntries((await db.select().from(table)).map((row) => [row.id, row]));
  return { user: await byId(user), msg: await byId(msg) };
}

test.each([1, 2])(
  "random transactions agree with a model on documents, errors, log and past (seed %i)",
  async (seed) => {
    const ctx = await startDb();
    let state = { user: {}, msg: {} };
    const [log, states, codes] = [[], new Map(), new Set()];
    // In fives, so that transactions which fail share commits with others.
    for (const batch of await fc.sample(fc.array(transaction, { minLength: 5, maxLength: 5 }), {
      seed,
      numRuns: 40,
    })) {
      const submit = ({ steps }, on = ctx) => {
        const statement = statements[steps[0].kind];
        if (!statement) return submitTx(on, steps.map(toOp));
        return statement(on.db, steps[0]).then(() => ({ docs: [undefined] }));
      };
      // Only inside transact can one transaction have both operations and SQL.
      if (batch[0].nested) for (const each of batch) each.steps = each.mixedSteps;
      const outcomes = [];
      if (batch[0].nested) {
        const stepwise = async (tx, { steps }) => {
          const results = [];
          for (const each of steps) results.push(await submit({ steps: [each] }, tx));
          return results;
        };
        const whole = (results) => ({
          txId: results.find(({ txId }) => txId !== undefined)?.txId,
          docs: results.flatMap(({ docs }) => docs),
        });
        for (const each of batch)
          outcomes.push(await transact(ctx, (tx) => stepwise(tx, each)).then(whole, (e) => e));
      } else
        outcomes.push(
          ...(await Promise.all(batch.map((each) => submit(each).catch((error) => error)))),
        );

      for (const [index, { steps }] of batch.entries()) {
        const [next, outcome] = [structuredClone(state), outcomes[index]];
        let expected = { docs: undefined, code: undefined };
        try {
          expected.docs = steps.map((each) =>
            (each.kind in statements ? modelStatement : modelStep)(next, each),
          );
        } catch (code) {
          expected = { docs: undefined, code };
        }
        expect({ docs: outcome.docs, code: outcome.code }, JSON.stringify(steps)).toStrictEqual(
          expected,
        );
        codes.add(expected.code);
        if (expected.code) continue;
        const changes = modelChanges(state, next);
        state = next;
        // Plain SQL is not told its transaction's id, which is then that of the next in the log.
        const [logged] = changes.length > 0 ? await readLog(ctx, log.at(-1)?.id ?? 0, 1) : [];
        const txId = outcome.txId ?? logged?.id;
        if (changes.length > 0) log.push({ id: txId, changes });
        if (txId !== undefined) states.set(txId, state);
      }
      expect(await stateOf(ctx)).toStrictEqual(state);
    }

    expect(codes.size).toBe(6);
    const sorted = (changes) =>
      changes.toSorted((a, b) => (a.table + a.id).localeCompare(b.table + b.id));
    expect(
      (await readLog(ctx, 0, 10_000)).map((tx) => ({ id: tx.id, changes: sorted(tx.changes) })),
    ).toStrictEqual(log);
    for (const [txId, then] of states) expect(await stateOf(asOf(ctx, txId))).toStrictEqual(then);
    const versions = log.flatMap((tx) =>
      tx.changes
        .filter((each) => each.table === "user" && each.id === idOf(0))
        .map(({ after }) => [tx.id, after]),
    );
    expect((await history(ctx, user, idOf(0))).map(({ txId, doc }) => [txId, doc])).toStrictEqual(
      versions,
    );
  },
);
