import * as fc from "fast-check";
import { type Contract, contractKey } from "../schema/checked-function.ts";
import { BothyError } from "../schema/error.ts";
import { preview } from "../schema/preview.ts";
import { arbitraryOf } from "./generate-arbitrary.ts";

interface CheckFnOptions<Args extends unknown[], Result> {
  /** Default 100. */
  runs?: number;
  /** By default random. A failure names its seed. */
  seed?: number;
  /** As for `generate`. Default 30. */
  size?: number;
  /** Arguments for which this is false are passed over. */
  when?: (...args: Args) => boolean;
  /** What else must be true of each call. It fails by returning false or throwing. */
  holds?: (result: Awaited<Result>, ...args: Args) => unknown;
}

/** In characters, about. */
const longestArgumentShown = 400;

/**
 * Calls a `checked` function with generated arguments. If the function throws, or returns what its
 * schema refuses, this rejects with the simplest arguments found that make it do so. It also
 * rejects if no case could be run.
 *
 * @example await checkFn(half, { holds: (result, n) => result * 2 === n });
 */
export async function checkFn<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  { runs = 100, seed, size = 30, when, holds }: CheckFnOptions<Args, Result> = {},
): Promise<{ runs: number; seed: number }> {
  const contract = (fn as { [contractKey]?: Contract })[contractKey];
  const name = fn.name || "fn";
  if (!contract) {
    throw new BothyError("E_CHECK_FN_NO_CASES", `${name} has no schemas. Make it with checked().`);
  }
  // Written so as to refuse NaN too.
  if (!(runs >= 1)) {
    throw new BothyError("E_CHECK_FN_NO_CASES", `runs is ${runs}, so nothing would be tested.`);
  }

  const property = fc.property(
    arbitraryOf(contract.args, size) as fc.Arbitrary<Args>,
    async (args) => {
      fc.pre(when?.(...args) ?? true);
      const result = (await contract.strict(...args)) as Awaited<Result>;
      if ((await holds?.(result, ...args)) === false) {
        throw new Error(`holds() is false for the result ${preview(result)}`);
      }
    },
  );

  // fast-check rejects with a report in its own words. A plugin gets the facts before it does.
  const { promise, resolve, reject } = Promise.withResolvers<fc.RunDetails<[Args]>>();
  fc.assert(property, {
    numRuns: runs,
    seed,
    plugins: [() => ({ onAllRunsComplete: resolve })],
  }).catch(reject);
  const details = await promise;

  if (!details.failed) return { runs: details.numRuns, seed: details.seed };
  if (details.counterexample === null) {
    const message =
      `Only ${details.numRuns} of ${runs} cases ran: when() refused ${details.numSkips}. ` +
      "Narrow the schemas instead.";
    throw new BothyError("E_CHECK_FN_NO_CASES", message);
  }

  const [args] = details.counterexample;
  const cause = details.errorInstance;
  const shownArgs = args.map((arg) => preview(arg, undefined, longestArgumentShown));
  const call = `${name}(${shownArgs.join(", ")})`;
  const reason = cause instanceof Error ? cause.message : cause;
  const message = `${call} failed. Repeat it with { seed: ${details.seed} }.\n${reason}`;
  throw new BothyError("E_CHECK_FN_FAILED", message, {
    cause,
    details: { args, seed: details.seed },
  });
}
