type Field = string | number | boolean | Blob;

/** A form's fields. A list is sent as a repeated field, and a file makes the form multipart. */
export type FormFields = Record<string, Field | readonly Field[] | undefined>;

/** Sends requests as one person's browser would: from the app's own origin, with its cookies. */
export interface Browser {
  /** Redirects are followed only with `{ redirect: "follow" }`. */
  request(path: string, init?: RequestInit): Promise<Response>;
  get(path: string, init?: RequestInit): Promise<Response>;
  post(path: string, fields?: FormFields, init?: RequestInit): Promise<Response>;
  cookies: Map<string, string>;
}

function encode(fields: FormFields): FormData | URLSearchParams {
  const form = new FormData();
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values ?? []].flat())
      form.append(name, value instanceof Blob ? value : String(value));
  }
  const entries = [...form];
  return entries.some(([, value]) => value instanceof Blob)
    ? form
    : new URLSearchParams(entries as [string, string][]);
}

function keepCookies(cookies: Map<string, string>, response: Response): void {
  for (const line of response.headers.getSetCookie()) {
    const [, name = "", value = ""] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
    const expired =
      /;\s*max-age=(0|-)/i.test(line) ||
      Date.parse(/;\s*expires=([^;]+)/i.exec(line)?.[1] ?? "") <= Date.now();
    if (expired) cookies.delete(name);
    else cookies.set(name, value);
  }
}

const mostRedirects = 20;

export function newBrowser(
  origin: string,
  send: (path: string, init: RequestInit) => Promise<Response>,
): Browser {
  const cookies = new Map<string, string>();
  async function request(path: string, init: RequestInit = {}, redirects = 0): Promise<Response> {
    const headers = new Headers(init.headers);
    if (!headers.has("origin") && !headers.has("sec-fetch-site")) headers.set("origin", origin);
    if (cookies.size > 0)
      headers.set("cookie", [...cookies].map(([name, value]) => `${name}=${value}`).join("; "));
    const response = await send(path, { ...init, headers });
    keepCookies(cookies, response);
    const location = response.headers.get("location");
    const next =
      location &&
      response.status >= 300 &&
      response.status < 400 &&
      new URL(location, new URL(path, origin));
    if (init.redirect !== "follow" || !next || next.origin !== origin) return response;
    if (redirects === mostRedirects)
      throw new Error(`More than ${mostRedirects} redirects, the last to ${location}.`);
    return request(
      next.href,
      response.status >= 307 ? init : { redirect: "follow" },
      redirects + 1,
    );
  }
  return {
    cookies,
    request,
    get: (path, init) => request(path, init),
    post: (path, fields = {}, init) =>
      request(path, { method: "POST", body: encode(fields), ...init }),
  };
}
