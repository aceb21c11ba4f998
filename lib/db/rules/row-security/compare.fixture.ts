import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { seededRandom } from "../../../../scripts/tests/soak/random.ts";
import { project } from "../../db.fixture.ts";
import { asOf, asUser, rule, transact } from "../../index.ts";
import { newestTxId } from "../../log/log.ts";
import { loadRules } from "../rule-book.ts";
import { randomRules } from "./conditions.fixture.ts";
import { comparable, selectEverything, startJudge } from "./judge.fixture.ts";
import { randomRead } from "./reads.fixture.ts";
import { docNames, docs, idsOf, insertText, randomData } from "./world.fixture.ts";
import { randomWrite } from "./writes.fixture.ts";

// Plays random rounds in Bothy and in Postgres's row-level security, and expects the same of both.
// Each round has its own seed, rules and data.

const turnsPerRound = 24;

const randomUserId = ({ below, pick }) => (below(8) === 0 ? undefined : pick(idsOf("user")));
const ctxOf = (sys, id) => asUser(sys, id === undefined ? undefined : { id });

async function startRound({ sys, judge }, random) {
  const rules = randomRules(random);
  const features = [{ rules: rules.map(({ name, parts }) => rule(docs[name], parts)) }];
  loadRules(sys.store.database, { ...sys, features });
  const data = randomData(random);
  await transact(sys, async ({ db }) => {
    for (const name of docNames.toReversed()) await db.delete(docs[name]);
    for (const name of docNames) await db.insert(docs[name]).values(data[name]);
  });
  const inserts = docNames.map((name) => insertText(name, data[name]));
  await judge.startRound(rules, inserts);
  await judge.noteVersions();
  return rules;
}

async function compareRead({ sys, judge, note }, random, pastTxId) {
  const isPast = random.below(3) === 0;
  const [userId, read] = [randomUserId(random), randomRead(random, { isPast })];
  const story = `${userId} reads ${isPast ? "the past" : "now"} (${read.kind}): ${read.text}`;
  const ctx = ctxOf(sys, userId);
  const [found, { rows, unruled }] = await Promise.all([
    read.run(isPast ? asOf(ctx, pastTxId) : ctx).then(comparable, String),
    judge.read(userId, read, isPast),
  ]);
  expect(found, story).toEqual(rows);
  if (isDeepStrictEqual(rows, unruled)) return;
  note("reads with hidden rows", `hidden from ${read.kind}`);
  if (rows.length > 0) note(isPast ? "partly hidden past" : "partly hidden present");
}

async function outcomeOf(sys, { userId, run }) {
  try {
    return { answers: (await run(ctxOf(sys, userId))).map(comparable) };
  } catch (error) {
    const refusal = /^E_TX_(UNIQUE|REF)$/.test(error.code) ? "constraint" : error.code;
    return { refusal, message: error.message };
  }
}

function ordersOf(items) {
  if (items.length < 2) return [items];
  return items.flatMap((first, place) =>
    ordersOf(items.toSpliced(place, 1)).map((rest) => [first, ...rest]),
  );
}

/** Has the judge make the writes in one order. Returns the first thing that differs from Bothy. */
async function differenceIn(judge, writes, stored) {
  for (const { userId, steps, outcome } of writes) {
    const judged = await judge.write(userId, steps);
    const agrees = judged.refusals
      ? judged.refusals.includes(outcome.refusal)
      : isDeepStrictEqual(judged.answers, outcome.answers);
    if (!agrees) return { bothy: outcome, judge: judged };
    if (judged.answers) await judge.noteVersions();
  }
  const judged = await judge.everything();
  return isDeepStrictEqual(stored, judged) ? undefined : { bothy: stored, judge: judged };
}

/** Writes that start together share a commit, and must give what some order of them gives. */
async function compareWrites({ sys, judge, note }, random, count) {
  const writes = Array.from({ length: count }, () => ({
    userId: randomUserId(random),
    ...randomWrite(random),
  }));
  // A `transact` shares no commit. What a refused one had seen of the others would be up to timing.
  const isTogether = count > 1 && writes.every(({ kind }) => kind !== "transact");
  async function make(write) {
    write.outcome = await outcomeOf(sys, write);
  }
  if (isTogether) await Promise.all(writes.map(make));
  else for (const write of writes) await make(write);
  const tables = await Promise.all(selectEverything.map((text) => sys.db.values(text)));

  const differences = [];
  await judge.ask("savepoint turn");
  for (const order of ordersOf(writes)) {
    differences.push(await differenceIn(judge, order, tables.map(comparable)));
    if (!differences.at(-1)) break;
    await judge.ask("rollback to turn");
  }
  if (differences.at(-1)) {
    const story = writes.map(
      ({ userId, kind, steps }) => `${userId} (${kind}): ${steps.map(({ text }) => text)}`,
    );
    expect(differences[0].bothy, story.join("\n")).toEqual(differences[0].judge);
  }
  await judge.ask("release turn");

  for (const { kind, outcome } of writes) {
    const wroteRows = outcome.answers?.flat().some((row) => row !== '["0"]');
    const result = outcome.refusal ?? (wroteRows ? "written" : "no rows");
    note(result, `${result} ${kind}`, `${result} ${isTogether ? "together" : "alone"}`);
  }
}

async function playRound(setting, seed) {
  const { sys, judge } = setting;
  const random = seededRandom(`row security ${seed}`);
  const rules = await startRound(setting, random);
  let pastTxId: number | undefined;
  try {
    for (let turn = 0; turn < turnsPerRound; turn++) {
      if (turn % 16 === 0) {
        pastTxId = await newestTxId(sys);
        await judge.markPast();
      }
      if (random.below(5) < 2) await compareRead(setting, random, pastTxId);
      else await compareWrites(setting, random, random.pick([1, 1, 1, 1, 3]));
    }
  } catch (error) {
    const texts = rules.map(({ name, texts }) => `${name}: ${JSON.stringify(texts, null, 2)}`);
    error.message = `Seed ${seed}: ${error.message}\nThe rules:\n${texts.join("\n")}`;
    throw error;
  }
}

/** Plays a round for each seed. Returns how often each kind of outcome was met. */
export async function compareWithRowSecurity(postgresUrl, engine, seeds) {
  const { start } = await project(engine === "postgres" ? postgresUrl : "");
  const [sys, judge] = await Promise.all([start(docs), startJudge(postgresUrl)]);
  const met: Record<string, number> = {};
  function note(...outcomes) {
    for (const outcome of outcomes) met[outcome] = (met[outcome] ?? 0) + 1;
  }
  for (const seed of seeds) await playRound({ sys, judge, note }, seed);
  return met;
}
