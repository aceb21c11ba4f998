import { expect, test } from "vitest";
import { newSystem } from "../start.ts";
import { durable } from "./listeners/durable.ts";
import { queue } from "./queues/queue.ts";

const run = () => {};
const task = (parts) => ({ tasks: [{ name: "t", schedule: "* * * * *", run, ...parts }] });
const good = {
  name: "first",
  ...task({ name: "same" }),
  queues: [queue("same", { run })],
  onTx: [run, durable("same", run)],
};

test.each([
  [
    task({ schedule: "61 * * * *" }),
    'task "t": "61 * * * *" is not a valid cron pattern: Invalid value for minute: 61',
  ],
  [task({ schedule: "0 0 31 2 *" }), "no date matches it"],
  [task({ schedule: "07:30" }), '"30 7 * * *"'],
  [task({ schedule: 5000 }), "schedule: must be a cron pattern, { everySeconds }"],
  [task({ schedule: { everySecond: 5 } }), 'Did you mean "everySeconds"?'],
  [task({ schedule: { everySeconds: 0 } }), "schedule.everySeconds: "],
  [task({ timeZone: "America/NewYork" }), '"America/NewYork" is not a time zone'],
  [task({ schedule: { everySeconds: 5 }, timeZone: "UTC" }), "only for a cron pattern"],
  [task({ timezone: "UTC" }), 'Did you mean "timeZone"?'],
  [task({ name: undefined }), "tasks[0]: name: "],
  [task({ run: undefined }), "run: must be a function"],
  [task({ name: "same" }), 'task "same" is also in first (features[0])'],
  [{ tasks: [undefined] }, "tasks[0] must be { name, schedule, run }, but is undefined"],
  [{ queues: [queue("same", { run })] }, 'queue "same" is also in first'],
  [{ queues: [queue("q", { run, concurency: 2 })] }, 'Did you mean "concurrency"?'],
  [{ queues: [queue("q", { run, input: { a: 1 } })] }, "input: must be a Zod schema"],
  [{ queues: [queue("", { run })] }, "name: must be 1 to 100"],
  [{ queues: [{ name: "q", run }] }, "made by queue("],
  [{ onTx: [durable("same", run)] }, 'durable listener "same" is also in first'],
  [{ onTx: [durable(run)] }, "onTx[0]: name: "],
  [{ onTx: [null] }, "onTx[0] must be a function"],
])("a mistake names its feature (%#)", (parts, problem) => {
  const start = () => newSystem({ features: [good, { name: "second", ...parts }] });
  expect(start).toThrow("Feature second (features[1]): ");
  expect(start).toThrow(problem);
});

test("a task, a queue and a listener may share a name, and a pattern may lie in the past", () => {
  expect(
    newSystem({ features: [good, task({ schedule: "0 0 0 1 1 * 2020" })] }).features,
  ).toHaveLength(2);
});
