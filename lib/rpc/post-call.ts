// Sends one RPC call over HTTP, and turns each way in which it can fail into an `RpcError`.

import { RpcError } from "./error.ts";

export interface CallOptions {
  signal?: AbortSignal;
  /** 30,000 by default. It covers the whole answer. */
  timeoutMs?: number;
  headers?: Record<string, string>;
}

export interface CallerOptions extends CallOptions {
  /** Such as `https://example.com`. In a browser it is the page's own by default. */
  baseUrl?: string;
  /** In place of the global `fetch`. A test passes `browser.request`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** The body with which a Bothy server answers a call that failed. */
interface FailedCallBody {
  code?: unknown;
  detail?: string;
  errors?: RpcError["problems"];
  requestId?: string;
}

/**
 * In a request, says that the caller can read a converted answer (schema/wire-stages.ts). In a
 * response, says that the answer is one.
 */
export const convertedHeader = "bothy-converted";

/** What answered a call. For a 204, `json` is undefined. */
export interface CallAnswer {
  json: unknown;
  isConverted: boolean;
}

const defaultTimeoutMs = 30_000;
/** The longest that a timer can wait. */
const longestTimeoutMs = 2 ** 31 - 1;

/** Returns the response with its whole body, whatever its status. Throws if none comes in time. */
async function fetchWhole(
  path: string,
  input: unknown,
  options: CallerOptions,
): Promise<{ response: Response; text: string }> {
  const { baseUrl = "", fetch: send = fetch, timeoutMs = defaultTimeoutMs } = options;
  const body = JSON.stringify(input);
  const headers = {
    "content-type": "application/json",
    accept: "application/json",
    ...options.headers,
  };
  const timeout = AbortSignal.timeout(Math.min(Math.ceil(timeoutMs), longestTimeoutMs));
  const signal = options.signal ? AbortSignal.any([options.signal, timeout]) : timeout;

  try {
    signal.throwIfAborted();
    const url = baseUrl.replace(/\/$/, "") + path;
    // Raced with the signal, because a stand-in for `fetch` may not heed it.
    return await new Promise((resolve, reject) => {
      signal.onabort = () => reject(signal.reason);
      send(url, { method: "POST", body, headers, signal, redirect: "manual" })
        .then(async (response) => resolve({ response, text: await response.text() }))
        .catch(reject);
    });
  } catch (cause) {
    if (options.signal?.aborted) {
      throw new RpcError("E_RPC_ABORTED", `The call to ${path} was aborted.`, { cause });
    }
    if (timeout.aborted) {
      throw new RpcError("E_RPC_TIMEOUT", `${path} gave no answer in ${timeoutMs} ms.`, { cause });
    }
    throw new RpcError("E_RPC_NETWORK", `${path} could not be reached.`, { cause });
  } finally {
    signal.onabort = null;
  }
}

/** Returns undefined for text that is not JSON, such as a proxy's error page. */
function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Posts the input as JSON, and returns the answer. */
export async function postCall(
  path: string,
  input: unknown,
  options: CallerOptions,
): Promise<CallAnswer> {
  const { response, text } = await fetchWhole(path, input, options);
  const { status } = response;
  const isConverted = response.headers.has(convertedHeader);
  if (status === 204) return { json: undefined, isConverted };

  const json = tryParseJson(text);
  if (response.ok && json !== undefined) return { json, isConverted };

  const failed = json as FailedCallBody | null | undefined;
  if (typeof failed?.code === "string") {
    const { code, detail = code, errors: problems, requestId } = failed;
    throw new RpcError(code, detail, { status, problems, requestId });
  }
  const message = `${path} gave status ${status} and no answer to a call.`;
  throw new RpcError("E_RPC_RESPONSE", message, { status });
}
