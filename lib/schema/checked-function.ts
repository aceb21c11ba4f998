import * as z from "zod/v4/core";
import { type CheckResult, checkValue, checkValueAsync } from "./check-value.ts";
import { BothyError } from "./error.ts";
import { pinpointProblems } from "./pinpoint.ts";
import { publicProblems } from "./problem.ts";
import type { Schema } from "./structure.ts";

type ArgSchemas = readonly Schema[] | z.$ZodType<unknown[], unknown[]>;
type ArgsSchema<A extends ArgSchemas> = A extends readonly Schema[] ? z.$ZodTuple<A, null> : A;
type ArgsOf<A extends ArgSchemas, Side extends "input" | "output"> = Extract<
  ArgsSchema<A>["_zod"][Side],
  unknown[]
>;

interface Edges<A extends ArgSchemas, R extends Schema> {
  /** A schema for each argument; or one for them all, such as a `z.tuple` with a rest or a refinement. */
  args: A;
  /** The schema of the result, or of what the promise gives. By default the result is not checked. */
  returns?: R;
  /** By default it throws the error. If it returns instead, the call goes on with the value as it was. */
  onFailure?: (error: BothyError) => void;
}

/** What `checkFn` needs: the schema of the arguments, and the function as it is without `onFailure`. */
export interface Contract {
  args: Schema;
  strict: (...args: unknown[]) => unknown;
}

export const contractKey = Symbol.for("bothy.contract");

type Returned<R extends Schema, Actual> =
  unknown extends z.output<R>
    ? Actual
    : Actual extends Promise<unknown>
      ? Promise<z.output<R>>
      : z.output<R>;

function raise(error: BothyError): never {
  throw error;
}

function guard(
  fn: Contract["strict"],
  args: Schema,
  returns: Schema | undefined,
  onFailure: (error: BothyError) => void,
) {
  const settle = (
    edge: "args" | "returns",
    schema: Schema,
    value: unknown,
    result: CheckResult<unknown>,
  ): unknown => {
    if (result.ok) return result.value;
    const what = `${fn.name || "A checked function"} ${edge === "args" ? "got bad arguments" : "returned a bad value"}`;
    const message = `${what}:\n${pinpointProblems(schema, result.problems)}`;
    onFailure(
      new BothyError("E_CHECK_FAILED", message, {
        details: { edge, problems: publicProblems(result.problems) },
      }),
    );
    return value;
  };
  const finish = (value: unknown): unknown => {
    if (!returns) return value;
    if (!(value instanceof Promise))
      return settle("returns", returns, value, checkValue(returns, value));
    return value.then(async (given) =>
      settle("returns", returns, given, await checkValueAsync(returns, given)),
    );
  };
  const start = (given: unknown[], result: CheckResult<unknown>) =>
    finish(fn(...(settle("args", args, given, result) as unknown[])));
  // An async function never throws at once, and it alone has time for async rules on its arguments.
  return fn.constructor.name === "AsyncFunction"
    ? async (...given: unknown[]) => start(given, await checkValueAsync(args, given))
    : (...given: unknown[]) => start(given, checkValue(args, given));
}

/**
 * A function whose arguments and result are parsed at each call. A failure is an `E_CHECK_FAILED` error that
 * pinpoints the bad part.
 *
 * @example const half = checked({ args: [z.int()], returns: z.number() }, (n) => n / 2);
 */
export function checked<
  const A extends ArgSchemas,
  Actual extends z.input<R> | Promise<z.input<R>>,
  R extends Schema = z.$ZodUnknown,
>(
  { args, returns, onFailure = raise }: Edges<A, R>,
  fn: (...args: ArgsOf<A, "output">) => Actual,
): (...args: ArgsOf<A, "input">) => Returned<R, Actual> {
  const listed = Array.isArray(args) ? args : undefined;
  const schema = listed
    ? new z.$ZodTuple({ type: "tuple", items: listed, rest: null })
    : (args as Schema);
  const call = guard(fn as Contract["strict"], schema, returns, onFailure);
  const contract: Contract = {
    args: schema,
    strict: guard(fn as Contract["strict"], schema, returns, raise),
  };
  // Spare arguments, such as the index that `list.map(fn)` passes, are dropped as JavaScript would ignore them.
  const wrapper = (...given: unknown[]) =>
    call(...given.slice(0, listed?.length)) as Returned<R, Actual>;
  return Object.defineProperties(wrapper, {
    name: { value: fn.name },
    [contractKey]: { value: contract },
  });
}
