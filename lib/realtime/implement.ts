import type { z } from "zod";
import type { Procedure, Procedures, RpcContext } from "../rpc/context.ts";
import type { Sent } from "../rpc/wire-types.ts";
import { checkValueAsync } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import { ownValue } from "../schema/objects.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { markRpcCall } from "../web/response/rpc-calls.ts";
import type { Handler, Route, RouteOptions } from "../web/routing/route-types.ts";

type Awaitable<Value> = Value | PromiseLike<Value>;

/** A function for each call of a context. */
type Implementation<Ctx, Calls extends Procedures> = {
  [Name in keyof Calls]: (
    ctx: Ctx,
    input: Calls[Name] extends { input: infer S } ? z.output<S> : undefined,
  ) => Calls[Name] extends { output: infer S } ? Awaitable<Sent<S> | undefined> : unknown;
};

type CallFunction = (ctx: RequestCtx, input: unknown) => unknown;

/** Throws unless there is a function for each call, and no other function. */
function checkComplete({ path, procedures }: RpcContext, functions: Record<string, unknown>): void {
  const names = Object.keys(procedures);
  const missing = names.filter((name) => typeof ownValue(functions, name) !== "function");
  const problems = Object.keys(functions)
    .filter((name) => !names.includes(name))
    .map((name) => `${JSON.stringify(name)} is not one of its calls.${didYouMean(name, missing)}`);
  if (missing.length > 0) problems.unshift(`there is no function for ${missing.join(", ")}.`);

  if (problems.length > 0) {
    throw new BothyError("E_RPC_INCOMPLETE", `implement(${path}): ${problems.join(" ")}`);
  }
}

/** The route for one call. As for any JSON route, its options check the input and the output. */
function routeForCall(name: string, { input, output }: Procedure, run: CallFunction): Route {
  const handler: Handler = async (ctx) => {
    const result = await run(ctx, (ctx as { body?: unknown }).body);
    if (!output) return undefined;
    if (result !== undefined) return result;

    const isOptional = (await checkValueAsync(output, undefined)).ok;
    if (isOptional) return undefined;
    throw new BothyError("E_NOT_FOUND", `${name} found nothing.`, { status: 404 });
  };
  markRpcCall(handler);

  const responses = output ? { 200: output } : { 204: {} };
  const options = { json: true, body: input, responses } as RouteOptions;
  return { method: "POST", path: `/${name}`, options, handler };
}

/**
 * The routes for an RPC context, with a function for each call. A function that finds nothing may
 * return undefined: that is a 404 unless the output is optional. A `BothyError` with a 4xx status
 * reaches the caller with its code.
 *
 * @example
 * group("", { use: [signedIn] }, [
 *   implement(api, { getUser: (ctx, { id }) => lookup(ctx, user, id) }),
 * ]);
 */
export function implement<Calls extends Procedures, Outer = unknown>(
  context: RpcContext<Calls>,
  functions: NoInfer<Implementation<RequestCtx & Outer, Calls>>,
): Route<Outer> {
  checkComplete(context, functions);
  const routes = Object.entries(context.procedures).map(([name, procedure]) =>
    routeForCall(name, procedure, functions[name] as CallFunction),
  );
  return { path: context.path, fixed: true, options: {}, routes };
}
