import ky, {
  type BeforeErrorHook,
  type InitHook,
  isHTTPError,
  type KyInstance,
  type RetryOptions,
} from "ky";
import type { System } from "../../system/system.ts";

const timeoutMs = 10_000;
const longestWaitMs = 10_000;
const mostHostLabels = 100;

/** By itself ky would shorten a long `Retry-After` and come back early. Giving up is the way to honour it. */
function asksForLongWait(error: Error): boolean {
  const after = isHTTPError(error) ? error.response.headers.get("retry-after") : null;
  if (!after) return false;
  return (
    (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) > longestWaitMs
  );
}

/** For a POST that cannot be repeated safely. A 429 says that the request was not acted on. */
export const retryOnly429: RetryOptions = {
  methods: ["post"],
  shouldRetry: ({ error }) =>
    isHTTPError(error) && error.response.status === 429 && !asksForLongWait(error),
};

const retryWithIdempotencyKey: InitHook = (options) => {
  if (
    typeof options.retry !== "object" ||
    !new Headers(options.headers as HeadersInit).has("idempotency-key")
  )
    return;
  options.retry.methods ??= ["get", "head", "put", "delete", "post", "patch"];
};

/** An error ends up in the log, where the query, headers and body of its request do not belong. */
const hideRequest: BeforeErrorHook = ({ error, request }) => {
  const { origin, pathname } = new URL(request.url);
  for (const key of ["message", "stack"] as const) {
    const text = error[key];
    if (text?.includes(request.url))
      error[key] = text.replaceAll(request.url, () => origin + pathname);
  }
  for (const key of ["request", "response", "options"]) {
    if (Object.hasOwn(error, key)) Object.defineProperty(error, key, { enumerable: false });
  }
  return error;
};

function measuredFetch({ metrics }: System): typeof fetch {
  const labels = ["host", "method", "status"] as const;
  const seconds = metrics.histogram(
    "bothy_outbound_request_duration_seconds",
    "Time for an outbound request",
    labels,
  );
  const hosts = new Set<string>();
  return async (input, init) => {
    const { url, method } = input as Request;
    const { host } = new URL(url);
    // An app that calls its users' webhooks has no end of hosts.
    if (hosts.size < mostHostLabels) hosts.add(host);
    const finish = seconds.startTimer({ host: hosts.has(host) ? host : "other", method });
    try {
      const response = await fetch(input, init);
      finish({ status: response.status });
      return response;
    } catch (error) {
      finish({ status: "error" });
      throw error;
    }
  };
}

export const createClient = (sys: System): KyInstance =>
  ky.create({
    timeout: timeoutMs,
    headers: { "user-agent": "bothy" },
    retry: {
      limit: 2,
      maxRetryAfter: longestWaitMs,
      shouldRetry: ({ error }) => (asksForLongWait(error) ? false : undefined),
    },
    hooks: { init: [retryWithIdempotencyKey], beforeError: [hideRequest] },
    fetch: measuredFetch(sys),
  });
