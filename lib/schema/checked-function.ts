// The public `checked`: a function whose arguments and result are parsed at each call.

import * as z from "zod/v4/core";
import { type CheckResult, checkValue, checkValueAsync } from "./check-value.ts";
import { BothyError, type CaughtError } from "./error.ts";
import { pinpointProblems } from "./pinpoint.ts";
import { publicProblems } from "./problem.ts";
import type { Schema } from "./structure.ts";

type ArgSchemas = readonly Schema[] | z.$ZodType<unknown[], unknown[]>;
type ArgsSchema<A extends ArgSchemas> = A extends readonly Schema[] ? z.$ZodTuple<A, null> : A;
/** What the caller passes. */
type InputArgs<A extends ArgSchemas> = Extract<z.input<ArgsSchema<A>>, unknown[]>;
/** What the function receives. */
type ParsedArgs<A extends ArgSchemas> = Extract<z.output<ArgsSchema<A>>, unknown[]>;

/** What the caller gets: the output of the schema `R` if there is one, else the `Actual` result. */
type Returned<R extends Schema, Actual> =
  unknown extends z.output<R>
    ? Actual
    : Actual extends Promise<unknown>
      ? Promise<z.output<R>>
      : z.output<R>;

interface CheckedOptions<A extends ArgSchemas, R extends Schema> {
  /** A schema for each argument; or one for all, such as a `z.tuple` with a rest or refinement. */
  args: A;
  /** The schema of the result, or of the promise's value. By default the result is not checked. */
  returns?: R;
  /** By default throws the error. If it returns, the call goes on with the value as it was. */
  onFailure?: (error: CaughtError) => void;
}

type UntypedFunction = (...args: unknown[]) => unknown;

/** What a checked function carries under {@link contractKey}, for `checkFn` to test it. */
export interface Contract {
  /** The schema of the list of arguments. */
  args: Schema;
  /** The checked function as it is without `onFailure`. */
  strict: UntypedFunction;
}

export const contractKey = Symbol.for("bothy.contract");

const failureWords = { args: "got bad arguments", returns: "returned a bad value" };

function raise(error: BothyError): never {
  throw error;
}

function withChecks(
  fn: UntypedFunction,
  argsSchema: Schema,
  returnsSchema: Schema | undefined,
  onFailure: (error: BothyError) => void,
): UntypedFunction {
  /** Returns the parsed value; or reports the failure, and returns the value as it was. */
  function parsedOrReported(
    edge: "args" | "returns",
    schema: Schema,
    value: unknown,
    result: CheckResult<unknown>,
  ): unknown {
    if (result.ok) return result.value;

    const heading = `${fn.name || "A checked function"} ${failureWords[edge]}`;
    const message = `${heading}:\n${pinpointProblems(schema, result.problems)}`;
    const details = { edge, problems: publicProblems(result.problems) };
    onFailure(new BothyError("E_CHECK_FAILED", message, { details }));
    return value;
  }

  function callAndCheckResult(args: unknown[], argsResult: CheckResult<unknown>): unknown {
    const returned = fn(...(parsedOrReported("args", argsSchema, args, argsResult) as unknown[]));
    if (!returnsSchema) return returned;
    if (returned instanceof Promise) {
      return returned.then(async (value) => {
        const result = await checkValueAsync(returnsSchema, value);
        return parsedOrReported("returns", returnsSchema, value, result);
      });
    }
    const result = checkValue(returnsSchema, returned);
    return parsedOrReported("returns", returnsSchema, returned, result);
  }

  // An async function never throws at once, and it alone can wait for async rules on its arguments.
  return fn.constructor.name === "AsyncFunction"
    ? async (...args) => callAndCheckResult(args, await checkValueAsync(argsSchema, args))
    : (...args) => callAndCheckResult(args, checkValue(argsSchema, args));
}

/**
 * A function whose arguments and result are parsed at each call. A failure is an `E_CHECK_FAILED`
 * error that pinpoints the bad part.
 *
 * @example const half = checked({ args: [z.int()], returns: z.number() }, (n) => n / 2);
 */
export function checked<
  const A extends ArgSchemas,
  Actual extends z.input<R> | Promise<z.input<R>>,
  R extends Schema = z.$ZodUnknown,
>(
  { args, returns, onFailure = raise }: CheckedOptions<A, R>,
  fn: (...args: ParsedArgs<A>) => Actual,
): (...args: InputArgs<A>) => Returned<R, Actual> {
  const schemaList = Array.isArray(args) ? args : undefined;
  const argsSchema = schemaList
    ? new z.$ZodTuple({ type: "tuple", items: schemaList, rest: null })
    : (args as Schema);
  const call = withChecks(fn as UntypedFunction, argsSchema, returns, onFailure);
  const contract: Contract = {
    args: argsSchema,
    strict: withChecks(fn as UntypedFunction, argsSchema, returns, raise),
  };

  // Spare arguments, such as the index that `list.map(fn)` passes, are dropped, as JavaScript would
  // ignore them.
  const wrapper = (...passed: unknown[]) =>
    call(...passed.slice(0, schemaList?.length)) as Returned<R, Actual>;
  return Object.defineProperties(wrapper, {
    name: { value: fn.name },
    [contractKey]: { value: contract },
  });
}
