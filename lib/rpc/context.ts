// A context declares RPC calls or signals once, in code that the server and the browser both
// import. It has nothing to do with a `ctx`.

import { config } from "zod/v4/core";
import { type CheckResult, checkValueAsync } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import { publicProblems, summarize } from "../schema/problem.ts";
import type { Schema } from "../schema/structure.ts";
import { checkInputToWire } from "../schema/wire-input.ts";
import { itemReader } from "../schema/wire-reader.ts";
import { convertedSchema, hasNarrowingPipe } from "../schema/wire-stages.ts";
import { isZodSchema } from "../schema/zod-internals.ts";
import { RpcError } from "./error.ts";

// Zod tries `new Function` as it makes its first object schema, which the content security policy
// reports as a violation. This line runs in time, because a module that declares a context imports
// this one first.
if (typeof document !== "undefined") config({ jitless: true });

/** One call. Leave out `input` where it takes nothing, and `output` where it returns nothing. */
export interface Procedure {
  input?: Schema;
  output?: Schema;
}

export type Procedures = Record<string, Procedure>;

/** A set of calls that the server and the browser both know. */
export interface RpcContext<Calls extends Procedures = Procedures> {
  readonly path: string;
  readonly procedures: Calls;
  // A context carries its own encoding and decoding, so that a client that imports only its type
  // bundles no schema code.
  /** @internal Checks the input of a call, and returns it as JSON carries it. */
  readonly encodeInput: (name: string, input: unknown) => Promise<unknown>;
  /** @internal Whether to ask for the answer to a call in its converted form. */
  readonly readsConverted: (name: string) => boolean;
  /** @internal Checks the JSON that answered a call, and returns the output. */
  readonly decodeOutput: (name: string, json: unknown, isConverted: boolean) => Promise<unknown>;
}

/** Values that the server pushes to browsers. */
export interface SignalContext<Value extends Schema = Schema> {
  readonly path: string;
  readonly schema: Value;
  /** @internal Checks the JSON of a signal, and returns its value. */
  readonly decodeSignal: (json: unknown, isConverted?: boolean) => Promise<unknown>;
}

/** Such as "/api/v1.2". No segment is empty or starts with a dot. */
const plainPath = /^(\/[\w~-][\w.~-]*)+$/;
/** Such as "getUser" or "get-user". */
const callName = /^[a-z][\w-]*$/i;

const invalidContext = (problem: string): BothyError =>
  new BothyError("E_CONTEXT_INVALID", problem);

function checkPath(path: string): void {
  if (plainPath.test(path)) return;
  throw invalidContext(
    `${JSON.stringify(path)} must be a path such as "/api/internal", ` +
      "with no parameter or final slash.",
  );
}

function checkIsSchema(subject: string, schema: unknown): void {
  if (isZodSchema(schema)) return;
  throw invalidContext(`${subject} must be a Zod schema, such as z.object({…}).`);
}

function checkProcedure(name: string, procedure: Procedure): void {
  // A caller with a `then` would be taken for a promise.
  if (!callName.test(name) || name === "then") {
    throw invalidContext(`${JSON.stringify(name)} cannot name a call.`);
  }
  for (const [key, schema] of Object.entries(procedure)) {
    if (key !== "input" && key !== "output") {
      throw invalidContext(`${name} has "${key}", but takes only input and output.`);
    }
    checkIsSchema(`The ${key} of ${name}`, schema);
  }
}

/** Returns the value that passed a check, or throws an `RpcError` with this code. */
async function valueOrThrow(
  checking: CheckResult<unknown> | Promise<CheckResult<unknown>>,
  code: string,
  subject: string,
): Promise<unknown> {
  const result = await checking;
  if (result.ok) return result.value;

  const problems = publicProblems(result.problems);
  const message = `${subject} did not pass its schema: ${summarize(problems)}`;
  throw new RpcError(code, message, { problems });
}

function decode(
  declared: Schema,
  json: unknown,
  isConverted: boolean | undefined,
  subject: string,
): Promise<unknown> {
  const schema = isConverted ? convertedSchema(declared) : declared;
  return valueOrThrow(checkValueAsync(schema, itemReader(schema)(json)), "E_RPC_RESPONSE", subject);
}

/**
 * Declares calls, in code that both sides import. `path` is the whole path: a call is
 * `POST <path>/<name>`.
 *
 * @example
 * export const api = rpcContext("/api/internal", {
 *   getUser: { input: z.object({ id: z.uuid() }), output: profile },
 * });
 */
export function rpcContext<const Calls extends Procedures>(
  path: string,
  procedures: Calls,
): RpcContext<Calls> {
  checkPath(path);
  for (const [name, procedure] of Object.entries(procedures)) checkProcedure(name, procedure);

  return {
    path,
    procedures,
    async encodeInput(name, input) {
      const schema = procedures[name]?.input;
      if (!schema) return undefined;
      const checking = checkInputToWire(schema, input);
      return valueOrThrow(checking, "E_INPUT_INVALID", `The input of ${name}`);
    },
    readsConverted(name) {
      const schema = procedures[name]?.output;
      return schema !== undefined && hasNarrowingPipe(schema);
    },
    async decodeOutput(name, json, isConverted) {
      const schema = procedures[name]?.output;
      if (!schema) return undefined;
      return decode(schema, json, isConverted, `The answer to ${name}`);
    },
  };
}

/**
 * Declares the signals that go over the websocket at `path`, in code that both sides import.
 *
 * @example export const signals = signalContext("/api/signals", z.enum(["wakeup"]));
 */
export function signalContext<Value extends Schema>(
  path: string,
  schema: Value,
): SignalContext<Value> {
  checkPath(path);
  checkIsSchema(`The second argument for ${path}`, schema);
  return {
    path,
    schema,
    decodeSignal: (json, isConverted) => decode(schema, json, isConverted, `A signal from ${path}`),
  };
}
