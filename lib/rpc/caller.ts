import type * as z from "zod/v4/core";
import type { Procedures, RpcContext } from "./context.ts";
import { type CallerOptions, type CallOptions, convertedHeader, postCall } from "./post-call.ts";
import type { Json, Sent } from "./wire-types.ts";

/** The function for one call. Its input may be left out if the schema allows undefined. */
type Call<Input, Output> = undefined extends Input
  ? (input?: Input, options?: CallOptions) => Promise<Output>
  : (input: Input, options?: CallOptions) => Promise<Output>;

type Caller<Calls extends Procedures> = {
  [Name in keyof Calls]: Call<
    Calls[Name] extends { input: infer S } ? Sent<S> : undefined,
    Calls[Name] extends { output: infer S } ? z.output<S> : undefined
  >;
};

/** A caller made from a path, which takes and returns values as JSON has them. */
type JsonCaller<Calls extends Procedures> = {
  [Name in keyof Calls]: Call<
    Calls[Name] extends { input: infer S } ? Json<z.input<S>> : undefined,
    Calls[Name] extends { output: infer S } ? Json<z.input<S>> : undefined
  >;
};

/**
 * An object with a function for each call. A failed call throws an `RpcError`.
 *
 * @example const profile = await caller(api).getUser({ id }, { signal });
 */
export function caller<Calls extends Procedures>(
  context: RpcContext<Calls>,
  options?: CallerOptions,
): Caller<Calls>;
/**
 * A caller made from the context's type and path, which keeps Zod out of the bundle. Only the
 * server checks values, and they stay as JSON has them: a date is text.
 *
 * @example const profile = await caller<typeof api>("/api/internal").getUser({ id });
 */
export function caller<Context extends RpcContext>(
  path: string,
  options?: CallerOptions,
): JsonCaller<Context["procedures"]>;
export function caller(
  contextOrPath: RpcContext | string,
  callerOptions: CallerOptions = {},
): object {
  function functionFor(name: string) {
    return async (input: unknown, callOptions: CallOptions = {}): Promise<unknown> => {
      const headers = { ...callerOptions.headers, ...callOptions.headers };
      const options = { ...callerOptions, ...callOptions, headers };
      if (typeof contextOrPath === "string") {
        return (await postCall(`${contextOrPath}/${name}`, input, options)).json;
      }

      const json = await contextOrPath.encodeInput(name, input);
      if (contextOrPath.readsConverted(name)) headers[convertedHeader] = "true";
      const answer = await postCall(`${contextOrPath.path}/${name}`, json, options);
      return contextOrPath.decodeOutput(name, answer.json, answer.isConverted);
    };
  }

  if (typeof contextOrPath !== "string") {
    const names = Object.keys(contextOrPath.procedures);
    return Object.fromEntries(names.map((name) => [name, functionFor(name)]));
  }

  // A path does not tell the names of the calls, so any name is taken for one. The exception is
  // `then`, with which the caller would pass for a promise.
  const get = (_target: object, name: string | symbol) =>
    typeof name === "string" && name !== "then" ? functionFor(name) : undefined;
  return new Proxy({}, { get });
}
