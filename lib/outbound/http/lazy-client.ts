// `ctx.http`. It stands in for the real client in ky-client.ts and loads that on the first request,
// so that an app which makes no requests never spends its start on loading ky.

import type { Input, KyInstance, Options, ResponsePromise } from "ky";
import type { System } from "../../system/system.ts";

const methods = ["get", "post", "put", "patch", "delete", "head"] as const;
const bodyReaders = ["json", "text", "formData", "arrayBuffer", "blob", "bytes"] as const;

/**
 * The HTTP client at `ctx.http`: ky, with a timeout of 10 seconds and two retries where repeating
 * is safe.
 *
 * @example
 * const rate = await ctx.http.get("https://example.com/rate").json(z.object({ usd: z.number() }));
 */
export interface Http extends Pick<KyInstance, (typeof methods)[number]> {
  <T>(url: Input, options?: Options): ResponsePromise<T>;
  /** A client with further defaults, such as `baseUrl` and `headers`. */
  extend(defaults: Options | ((parent: Options) => Options)): Http;
}

/** Returns at once what ky returns: a promise of the response, with `.json()` and its like. */
function sendWhenLoaded(
  client: Promise<KyInstance>,
  url: Input,
  options?: Options,
): ResponsePromise {
  // ky's promise is wrapped in an object, because `then` would unwrap it and lose its readers.
  const started = client.then((ky) => ({ call: ky(url, options) }));
  const response = started.then(({ call }) => call);

  const readers = bodyReaders.map((name) => {
    const readBody = (...schema: []): Promise<unknown> => {
      // The reader's promise carries the same failure, so this one must not count as unhandled.
      response.catch(() => {});
      return started.then(({ call }) => call[name](...schema));
    };
    return [name, readBody];
  });
  return Object.assign(response, Object.fromEntries(readers));
}

function lazyClient(createClient: () => Promise<KyInstance>): Http {
  let client: Promise<KyInstance> | undefined;
  function loadClient(): Promise<KyInstance> {
    client ??= createClient();
    return client;
  }

  const send = (url: Input, options?: Options): ResponsePromise =>
    sendWhenLoaded(loadClient(), url, options);
  const shortcuts = methods.map((method) => [
    method,
    (url: Input, options?: Options) => send(url, { ...options, method }),
  ]);
  const extend: Http["extend"] = (defaults) =>
    lazyClient(async () => (await loadClient()).extend(defaults));

  return Object.assign(send, Object.fromEntries(shortcuts), { extend });
}

/** Adds `http` to a system. */
export function withHttp(sys: System): System {
  const http = lazyClient(async () => {
    const { createKyClient } = await import("./ky-client.ts");
    return createKyClient(sys);
  });
  return { ...sys, http };
}
