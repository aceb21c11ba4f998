import type * as z from "zod/v4/core";
import type { Procedures, RpcContext } from "./context.ts";
import { RpcError } from "./error.ts";
import type { Json, Sent } from "./wire-types.ts";

export interface CallOptions {
  signal?: AbortSignal;
  /** 30,000 by default. It covers the whole answer. */
  timeoutMs?: number;
  headers?: Record<string, string>;
}

export interface CallerOptions extends CallOptions {
  /** Such as `https://example.com`. In a browser it is the page's own by default. */
  baseUrl?: string;
  /** In place of the global one. A test passes `browser.request`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

type Call<Input, Output> = undefined extends Input
  ? (input?: Input, options?: CallOptions) => Promise<Output>
  : (input: Input, options?: CallOptions) => Promise<Output>;

type Caller<Calls extends Procedures> = {
  [Name in keyof Calls]: Call<
    Calls[Name] extends { input: infer S } ? Sent<S> : undefined,
    Calls[Name] extends { output: infer S } ? z.output<S> : undefined
  >;
};

type JsonCaller<Calls extends Procedures> = {
  [Name in keyof Calls]: Call<
    Calls[Name] extends { input: infer S } ? Json<z.input<S>> : undefined,
    Calls[Name] extends { output: infer S } ? Json<z.input<S>> : undefined
  >;
};

/** The longest that a timer can wait. */
const longestMs = 2 ** 31 - 1;

async function exchange(
  path: string,
  input: unknown,
  options: CallerOptions,
): Promise<[Response, string]> {
  const { baseUrl = "", fetch: send = fetch, timeoutMs = 30_000, signal: given } = options;
  const body = JSON.stringify(input);
  const headers = {
    "content-type": "application/json",
    accept: "application/json",
    ...options.headers,
  };
  const timeout = AbortSignal.timeout(Math.min(Math.ceil(timeoutMs), longestMs));
  const signal = given ? AbortSignal.any([given, timeout]) : timeout;
  try {
    signal.throwIfAborted();
    // Raced, because a `fetch` that stands in for the real one may not heed the signal.
    return await new Promise((resolve, reject) => {
      signal.onabort = () => reject(signal.reason);
      send(baseUrl.replace(/\/$/, "") + path, {
        method: "POST",
        body,
        headers,
        signal,
        redirect: "manual",
      })
        .then(async (response) => resolve([response, await response.text()]))
        .catch(reject);
    });
  } catch (cause) {
    if (given?.aborted)
      throw new RpcError("E_RPC_ABORTED", `The call to ${path} was aborted.`, { cause });
    if (timeout.aborted)
      throw new RpcError("E_RPC_TIMEOUT", `${path} gave no answer in ${timeoutMs} ms.`, { cause });
    throw new RpcError("E_RPC_NETWORK", `${path} could not be reached.`, { cause });
  } finally {
    signal.onabort = null;
  }
}

async function post(path: string, input: unknown, options: CallerOptions): Promise<unknown> {
  const [{ ok, status }, text] = await exchange(path, input, options);
  if (status === 204) return undefined;
  let json:
    | { code?: unknown; detail?: string; errors?: RpcError["problems"]; requestId?: string }
    | undefined;
  try {
    json = JSON.parse(text);
    if (ok) return json;
  } catch {}
  if (typeof json?.code === "string") {
    const { code, detail = code, errors: problems, requestId } = json;
    throw new RpcError(code, detail, { status, problems, requestId });
  }
  throw new RpcError("E_RPC_RESPONSE", `${path} gave status ${status} and no answer to a call.`, {
    status,
  });
}

/**
 * An object with a function for each call. A failed call throws an {@link RpcError}.
 *
 * @example const profile = await caller(api).getUser({ id }, { signal });
 */
export function caller<Calls extends Procedures>(
  context: RpcContext<Calls>,
  options?: CallerOptions,
): Caller<Calls>;
/**
 * A caller made from the context's type and path, which keeps Zod out of the bundle. Only the server checks values,
 * and they stay as JSON has them: a date is text.
 *
 * @example const profile = await caller<typeof api>("/api/internal").getUser({ id });
 */
export function caller<Context extends RpcContext>(
  path: string,
  options?: CallerOptions,
): JsonCaller<Context["procedures"]>;
export function caller(target: RpcContext | string, shared: CallerOptions = {}): object {
  const call =
    (name: string) =>
    async (input: unknown, own: CallOptions = {}): Promise<unknown> => {
      const options = { ...shared, ...own, headers: { ...shared.headers, ...own.headers } };
      if (typeof target === "string") return post(`${target}/${name}`, input, options);
      return target.read(
        name,
        await post(`${target.path}/${name}`, await target.write(name, input), options),
      );
    };
  if (typeof target !== "string") {
    return Object.fromEntries(Object.keys(target.procedures).map((name) => [name, call(name)]));
  }
  return new Proxy(
    {},
    { get: (_, name) => (typeof name === "string" && name !== "then" ? call(name) : undefined) },
  );
}
