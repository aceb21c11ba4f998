type FormFieldValue = string | number | boolean | Blob;

/** A form's fields. A list is sent as a repeated field, and a file makes the form multipart. */
export type FormFields = Record<string, FormFieldValue | readonly FormFieldValue[] | undefined>;

/** Sends requests as one person's browser would: from the app's own origin, with its cookies. */
export interface Browser {
  /** Redirects are followed only with `{ redirect: "follow" }`. */
  request(path: string, init?: RequestInit): Promise<Response>;
  get(path: string, init?: RequestInit): Promise<Response>;
  /** Submits a form. */
  post(path: string, fields?: FormFields, init?: RequestInit): Promise<Response>;
  /** The cookies that each request sends, by name. */
  cookies: Map<string, string>;
}

function encodeForm(fields: FormFields): FormData | URLSearchParams {
  const form = new FormData();
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values ?? []].flat()) {
      form.append(name, value instanceof Blob ? value : String(value));
    }
  }
  const entries = [...form];
  return entries.some(([, value]) => value instanceof Blob)
    ? form
    : new URLSearchParams(entries as [string, string][]);
}

/** Whether a Set-Cookie line removes its cookie, by a Max-Age of 0 or less or a date gone by. */
function isExpired(line: string): boolean {
  if (/;\s*max-age=(0|-)/i.test(line)) return true;
  const expires = /;\s*expires=([^;]+)/i.exec(line)?.[1];
  return expires !== undefined && Date.parse(expires) <= Date.now();
}

/** Takes in a response's cookies. Their paths and domains are not heeded. */
function keepCookies(cookies: Map<string, string>, response: Response): void {
  for (const line of response.headers.getSetCookie()) {
    // The line starts with "name=value".
    const [, name = "", value = ""] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
    if (isExpired(line)) cookies.delete(name);
    else cookies.set(name, value);
  }
}

/** As in the Fetch standard. */
const mostRedirects = 20;

/** A browser with no cookies yet, for the app at `origin`. `send` delivers each request. */
export function newBrowser(
  origin: string,
  send: (path: string, init: RequestInit) => Promise<Response>,
): Browser {
  const cookies = new Map<string, string>();

  async function request(path: string, init: RequestInit = {}, redirects = 0): Promise<Response> {
    const headers = new Headers(init.headers);
    if (!headers.has("origin") && !headers.has("sec-fetch-site")) headers.set("origin", origin);
    if (cookies.size > 0) {
      headers.set("cookie", [...cookies].map(([name, value]) => `${name}=${value}`).join("; "));
    }
    const response = await send(path, { ...init, headers });
    keepCookies(cookies, response);

    const location = response.headers.get("location");
    if (!location || response.status < 300 || response.status >= 400) return response;
    const target = new URL(location, new URL(path, origin));
    if (init.redirect !== "follow" || target.origin !== origin) return response;
    if (redirects === mostRedirects) {
      throw new Error(`More than ${mostRedirects} redirects, the last to ${location}.`);
    }

    // A 307 or a 308 repeats the request. Any other redirect is followed by a GET.
    const nextInit: RequestInit = response.status >= 307 ? init : { redirect: "follow" };
    return request(target.href, nextInit, redirects + 1);
  }

  return {
    cookies,
    request,
    get: (path, init) => request(path, init),
    post: (path, fields = {}, init) =>
      request(path, { method: "POST", body: encodeForm(fields), ...init }),
  };
}
