// The real client behind `ctx.http`: ky with our timeout, retries, metric and discreet errors.
// Import this file only with `import()`, or every app will load ky at start.

import ky, {
  type BeforeErrorHook,
  type InitHook,
  isHTTPError,
  type KyInstance,
  type RetryOptions,
} from "ky";
import type { System } from "../../system/system.ts";

const timeoutMs = 10_000;
const maxRetries = 2;
/** The longest `Retry-After` that is waited out. */
const maxWaitMs = 10_000;
/** An app that calls its users' webhooks has no end of hosts, and each label costs memory. */
const maxHostLabels = 100;

/**
 * Whether a response's `Retry-After` is longer than we wait. By itself ky would shorten the wait
 * and come back early, so giving up is the way to honour the header.
 */
function asksForLongWait(error: Error): boolean {
  const retryAfter = isHTTPError(error) ? error.response.headers.get("retry-after") : null;
  if (!retryAfter) return false;

  // The header holds a number of seconds, or a date.
  const isSeconds = /^\d+$/.test(retryAfter);
  const waitMs = isSeconds ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
  return waitMs > maxWaitMs;
}

/** For a POST that cannot be repeated safely. A 429 says that the request was not acted on. */
export const retryOnly429: RetryOptions = {
  methods: ["post"],
  shouldRetry: ({ error }) =>
    isHTTPError(error) && error.response.status === 429 && !asksForLongWait(error),
};

/** Lets a POST or PATCH be retried if it has an `Idempotency-Key`, which makes that safe. */
const retryWithIdempotencyKey: InitHook = (options) => {
  if (typeof options.retry !== "object") return;
  if (!new Headers(options.headers as HeadersInit).has("idempotency-key")) return;
  options.retry.methods ??= ["get", "head", "put", "delete", "post", "patch"];
};

/** Keeps a request's query, headers and body out of the log, where its error may end up. */
const hideRequest: BeforeErrorHook = ({ error, request }) => {
  const { origin, pathname } = new URL(request.url);
  for (const key of ["message", "stack"] as const) {
    const text = error[key];
    if (text?.includes(request.url)) {
      // The replacement is a function, so that a "$" in the path is taken as it is.
      error[key] = text.replaceAll(request.url, () => origin + pathname);
    }
  }

  // The logger leaves out what is not enumerable, and the app can still read it.
  for (const key of ["request", "response", "options"]) {
    if (Object.hasOwn(error, key)) Object.defineProperty(error, key, { enumerable: false });
  }
  return error;
};

/** Returns a `fetch` that times each try in a metric. */
function measuredFetch({ metrics }: System): typeof fetch {
  const durations = metrics.histogram(
    "bothy_outbound_request_duration_seconds",
    "Time for an outbound request",
    ["host", "method", "status"],
  );
  const labelledHosts = new Set<string>();

  return async (input, init) => {
    const { url, method } = input as Request;
    const { host } = new URL(url);
    if (labelledHosts.size < maxHostLabels) labelledHosts.add(host);
    const hostLabel = labelledHosts.has(host) ? host : "other";

    const stopTimer = durations.startTimer({ host: hostLabel, method });
    try {
      const response = await fetch(input, init);
      stopTimer({ status: response.status });
      return response;
    } catch (error) {
      stopTimer({ status: "error" });
      throw error;
    }
  };
}

/** Returns the ky instance for a system. */
export const createKyClient = (sys: System): KyInstance =>
  ky.create({
    timeout: timeoutMs,
    headers: { "user-agent": "bothy" },
    retry: {
      limit: maxRetries,
      maxRetryAfter: maxWaitMs,
      // Returning undefined leaves the choice to ky.
      shouldRetry: ({ error }) => (asksForLongWait(error) ? false : undefined),
    },
    hooks: { init: [retryWithIdempotencyKey], beforeError: [hideRequest] },
    fetch: measuredFetch(sys),
  });
