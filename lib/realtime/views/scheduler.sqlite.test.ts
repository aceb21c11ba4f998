import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Scheduler } from "./scheduler.ts";

// The clock moves only when some work says that it took time.
let now = 0;
beforeEach(() => vi.spyOn(performance, "now").mockImplementation(() => now));
afterEach(() => vi.restoreAllMocks());

function add(scheduler, name, count, run) {
  for (let n = 0; n < count; n++) scheduler.add(name, { run: async (turn) => run(turn) });
}

/** The most that a count grows by in one turn of the event loop, until it reaches a total. */
async function mostInOneTurn(count, total) {
  let most = 0;
  while (count() < total) {
    const before = count();
    await new Promise(setImmediate);
    most = Math.max(most, count() - before);
  }
  return most;
}

test("the event loop gets a turn after a few renders, however many views are due", async () => {
  const scheduler = new Scheduler();
  let done = 0;
  for (const name of ["a", "b", "c"]) {
    add(scheduler, name, 100, () => {
      now += 0.1;
      done++;
    });
  }
  expect(await mostInOneTurn(() => done, 300)).toBeLessThanOrEqual(6);
});

test("long work that pauses lets the event loop turn too", async () => {
  let sent = 0;
  add(new Scheduler(), "a", 1, async (turn) => {
    for (; sent < 100; sent++) {
      now += 0.1;
      await turn.pause();
    }
  });
  expect(await mostInOneTurn(() => sent, 100)).toBeLessThanOrEqual(7);
});

test("a slow view gets no more of the time than a quick one", async () => {
  const scheduler = new Scheduler();
  const order = [];
  const taking = (ms, name) => () => {
    now += ms;
    order.push(name);
  };
  add(scheduler, "slow", 20, taking(5, "slow"));
  add(scheduler, "quick", 100, taking(0.1, "quick"));
  await expect.poll(() => order.length).toBe(120);
  expect(order.lastIndexOf("quick")).toBeLessThan(104);
});

test("renders that never finish hold up neither their own view's others nor another view", async () => {
  const scheduler = new Scheduler();
  const done = [];
  add(scheduler, "a", 10, () => new Promise(() => {}));
  add(scheduler, "a", 1, () => done.push("a"));
  add(scheduler, "b", 1, () => done.push("b"));
  await expect.poll(() => done.toSorted()).toEqual(["a", "b"]);
});

test("a view that comes late gets its share, and no more, beside a render that hangs", async () => {
  const scheduler = new Scheduler();
  const order = [];
  const taking = (name) => () => {
    now += 0.1;
    if (order.push(name) === 200) add(scheduler, "late", 100, taking("late"));
  };
  add(scheduler, "hung", 1, () => new Promise(() => {}));
  add(scheduler, "early", 400, taking("early"));
  await expect.poll(() => order.length).toBe(500);
  expect(order.slice(200, 300).filter((name) => name === "late").length).toBeCloseTo(50, -1);
});

test("slow queries take only a few connections, and leave one for each other view", async () => {
  const scheduler = new Scheduler();
  const answer = Promise.withResolvers();
  const started = { slow: 0, other: 0 };
  const querying = (name) => (turn) => {
    started[name]++;
    turn.waitFor(answer.promise);
    return answer.promise;
  };
  add(scheduler, "slow", 50, querying("slow"));
  await expect.poll(() => started.slow).toBe(4);
  add(scheduler, "other", 50, querying("other"));
  await expect.poll(() => started).toEqual({ slow: 4, other: 1 });
  answer.resolve();
  await expect.poll(() => started).toEqual({ slow: 50, other: 50 });
});
