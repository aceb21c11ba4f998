import type { Input, KyInstance, Options, ResponsePromise } from "ky";
import type { System } from "../../system/system.ts";
import { warnOfConsoleMail } from "../mail/send-mail.ts";

const methods = ["get", "post", "put", "patch", "delete", "head"] as const;
const bodyReaders = ["json", "text", "formData", "arrayBuffer", "blob", "bytes"] as const;

/**
 * The HTTP client at `ctx.http`: ky, with a timeout of 10 seconds and two retries where repeating is safe.
 *
 * @example const rate = await ctx.http.get("https://api.example.com/rate").json(z.object({ usd: z.number() }));
 */
export interface Http extends Pick<KyInstance, (typeof methods)[number]> {
  <T>(url: Input, options?: Options): ResponsePromise<T>;
  /** A client with further defaults, such as `baseUrl` and `headers`. */
  extend(defaults: Options | ((parent: Options) => Options)): Http;
}

/** Stands in for a ky instance, so that an app which makes no requests never spends its start loading ky. */
function loadedOnUse(create: () => Promise<KyInstance>): Http {
  let client: Promise<KyInstance> | undefined;
  const load = (): Promise<KyInstance> => (client ??= create());
  const send = (url: Input, options?: Options): ResponsePromise => {
    // In a box, because a promise of a promise would lose the body readers.
    const started = load().then((ky) => ({ call: ky(url, options) }));
    const response = started.then(({ call }) => call);
    const readers = bodyReaders.map((name) => {
      const read = (...schema: []): Promise<unknown> => {
        response.catch(() => {}); // The reader's promise carries the same failure.
        return started.then(({ call }) => call[name](...schema));
      };
      return [name, read];
    });
    return Object.assign(response, Object.fromEntries(readers));
  };
  const shortcuts = methods.map((method) => [
    method,
    (url: Input, options?: Options) => send(url, { ...options, method }),
  ]);
  const extend: Http["extend"] = (defaults) =>
    loadedOnUse(async () => (await load()).extend(defaults));
  return Object.assign(send, Object.fromEntries(shortcuts), { extend });
}

/** Adds `http`, and warns where production has no way to send mail. */
export function withHttp(sys: System): System {
  warnOfConsoleMail(sys);
  return {
    ...sys,
    http: loadedOnUse(async () => (await import("./ky-client.ts")).createClient(sys)),
  };
}
