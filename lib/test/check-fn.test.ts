import { expect, test } from "vitest";
import { z } from "zod";
import { checked } from "../schema/index.ts";
import { checkFn } from "./check-fn.ts";

const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

test("a sound function passes, having been called for each run", async () => {
  let calls = 0;
  const size = checked(
    { args: [z.array(z.string())], returns: z.int().min(0) },
    (list) => ++calls && list.length,
  );
  expect(await checkFn(size, { seed: 1, runs: 40 })).toEqual({ runs: 40, seed: 1 });
  expect(calls).toBe(40);
});

test("a bad result is shrunk to the simplest arguments, whatever the failure handler", async () => {
  const edges = {
    args: [z.object({ n: z.int(), tags: z.array(z.string()) })],
    returns: z.int().max(1000),
    onFailure() {},
  };
  const error = await failureOf(
    checkFn(
      checked(edges, function pick({ n }) {
        return n;
      }),
      { seed: 1 },
    ),
  );
  expect(error).toMatchObject({
    code: "E_CHECK_FN_FAILED",
    details: { args: [{ n: 1001, tags: [] }] },
  });
  expect(error.message).toContain(
    "pick({ n: 1001, tags: [] }) failed. Repeat it with { seed: 1 }.\npick returned a bad value",
  );
});

test("a rejection, or a property that does not hold, is a failure", async () => {
  const first = checked({ args: [z.array(z.int())] }, async (list) => list.reduce((a) => a));
  expect((await failureOf(checkFn(first, { seed: 1 }))).details.args).toEqual([[]]);
  const when = (list) => list.length > 0;
  await checkFn(first, { seed: 1, when, holds: (result, list) => result === list[0] });
  const error = await failureOf(checkFn(first, { seed: 1, when, holds: (result) => result < 5 }));
  expect(error.details.args).toEqual([[5]]);
});

test("running no case is a failure", async () => {
  const same = checked({ args: [z.int()] }, (n) => n);
  const never = checked({ args: [z.int().refine(() => false)] }, (n) => n);
  const attempts = [
    checkFn(same, { runs: 0 }),
    checkFn(same, { when: () => false }),
    checkFn((n) => n),
    checkFn(never),
  ];
  expect((await Promise.all(attempts.map(failureOf))).map((error) => error.code)).toEqual([
    "E_CHECK_FN_NO_CASES",
    "E_CHECK_FN_NO_CASES",
    "E_CHECK_FN_NO_CASES",
    "E_GENERATE_FAILED",
  ]);
});
