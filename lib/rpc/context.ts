import { config } from "zod/v4/core";
import { type CheckResult, checkValueAsync } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import { publicProblems, summarize } from "../schema/problem.ts";
import type { Schema } from "../schema/structure.ts";
import { checkToWire, fromWire } from "../schema/wire.ts";
import { RpcError } from "./error.ts";

// Zod tries `new Function` as it makes its first object schema, which the content security policy reports as a
// violation. This module is evaluated before the one that declares a context.
if (typeof document !== "undefined") config({ jitless: true });

/** One call. Leave out `input` where it takes nothing, and `output` where it gives nothing. */
export interface Procedure {
  input?: Schema;
  output?: Schema;
}

export type Procedures = Record<string, Procedure>;

/** A set of calls that the server and the browser both know. */
export interface RpcContext<Calls extends Procedures = Procedures> {
  readonly path: string;
  readonly procedures: Calls;
  // The context carries its own translation, so that a client that imports only its type bundles no schema code.
  /** @internal */
  readonly write: (name: string, input: unknown) => Promise<unknown>;
  /** @internal */
  readonly read: (name: string, json: unknown) => Promise<unknown>;
}

/** Values that the server pushes to browsers. */
export interface SignalContext<Value extends Schema = Schema> {
  readonly path: string;
  readonly schema: Value;
  /** @internal */
  readonly read: (json: unknown) => Promise<unknown>;
}

const invalid = (problem: string): BothyError => new BothyError("E_CONTEXT_INVALID", problem);

function checkPath(path: string): void {
  if (!/^(\/[\w~-][\w.~-]*)+$/.test(path)) {
    throw invalid(
      `${JSON.stringify(path)} must be a path such as "/api/internal", with no parameter or final slash.`,
    );
  }
}

function checkSchema(what: string, schema: Schema | undefined): void {
  if (!schema?._zod) throw invalid(`${what} must be a Zod schema, such as z.object({…}).`);
}

async function orThrow(
  answer: CheckResult<unknown> | Promise<CheckResult<unknown>>,
  code: string,
  what: string,
) {
  const result = await answer;
  if (result.ok) return result.value;
  const problems = publicProblems(result.problems);
  throw new RpcError(code, `${what} did not pass its schema: ${summarize(problems)}`, { problems });
}

const receive = (schema: Schema, json: unknown, what: string): Promise<unknown> =>
  orThrow(checkValueAsync(schema, fromWire(schema, json)), "E_RPC_RESPONSE", what);

/**
 * Declares calls, in code that both sides import. `path` is the whole path: a call is `POST <path>/<name>`.
 *
 * @example export const api = rpcContext("/api/internal", { getUser: { input: z.object({ id: z.uuid() }), output: profile } });
 */
export function rpcContext<const Calls extends Procedures>(
  path: string,
  procedures: Calls,
): RpcContext<Calls> {
  checkPath(path);
  for (const [name, procedure] of Object.entries(procedures)) {
    // A caller with a `then` would be taken for a promise.
    if (!/^[a-z][\w-]*$/i.test(name) || name === "then")
      throw invalid(`${JSON.stringify(name)} cannot name a call.`);
    for (const [key, schema] of Object.entries(procedure)) {
      if (key !== "input" && key !== "output")
        throw invalid(`${name} has "${key}", but takes only input and output.`);
      checkSchema(`The ${key} of ${name}`, schema);
    }
  }
  return {
    path,
    procedures,
    write: async (name, value) => {
      const schema = procedures[name]?.input;
      return (
        schema && orThrow(checkToWire(schema, value), "E_INPUT_INVALID", `The input of ${name}`)
      );
    },
    read: async (name, json) => {
      const schema = procedures[name]?.output;
      return schema && receive(schema, json, `The answer to ${name}`);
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
  checkSchema(`The second argument for ${path}`, schema);
  return { path, schema, read: (json) => receive(schema, json, `A signal from ${path}`) };
}
