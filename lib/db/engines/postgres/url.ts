// Splits DATABASE_URL into what pg is left to read, and the parameters that pg would give another
// meaning than libpq does. libpq is the library behind psql, and providers write their URLs for it.

/** The parameters that tls.ts and login.ts read, each with the variable that stands in for it. */
const variables = {
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslcrl: "PGSSLCRL",
  sslnegotiation: "PGSSLNEGOTIATION",
  channel_binding: "PGCHANNELBINDING",
  connect_timeout: "PGCONNECT_TIMEOUT",
  options: "PGOPTIONS",
  sslpassword: undefined,
  ssl: undefined,
  uselibpqcompat: undefined,
};

/** Settings of the server that pg takes as parameters of their own. */
const settingParams = ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"];

export type UrlParams = Partial<Record<keyof typeof variables, string>>;

export interface PostgresUrl {
  /** The URL without `params` and `settings`. */
  rest: string;
  params: UrlParams;
  /** The server's settings that the URL chooses, as with `options=-c name=value`. */
  settings: Map<string, string>;
  /** The value of `options` that asks for `settings` at login. */
  options: string;
  /** What `options` holds besides settings, such as the name of a provider's endpoint. */
  otherOptions: string;
}

/** In `options`, spaces part the words, and a backslash escapes the next character. */
const optionPattern = /(?:-c\s*|--(?!cluster=))([\w.-]+)=((?:\\.|[^\s\\])*)|(?:\\.|[^\s\\])+/g;

export function readPostgresUrl(url: string, env: NodeJS.ProcessEnv = process.env): PostgresUrl {
  const [, base = url, query = ""] = /^([^?#]*)\?([^#]*)/.exec(url) ?? [];
  const params: UrlParams = {};
  for (const [name, variable] of Object.entries(variables)) {
    if (variable && env[variable]) params[name as keyof UrlParams] = env[variable];
  }

  const keptPairs: string[] = [];
  const ownOptions: string[] = [];
  for (const pair of query.split("&")) {
    const [name = "", value = ""] = [...new URLSearchParams(pair)][0] ?? [];
    if (Object.hasOwn(variables, name)) {
      if (value) params[name as keyof UrlParams] = value;
    } else if (settingParams.includes(name)) {
      if (/^\d/.test(value)) ownOptions.push(`-c ${name}=${Number.parseInt(value, 10)}`);
    } else if (pair) keptPairs.push(pair);
  }
  // Whatever the URL says of TLS comes before the environment.
  if (params.ssl && !/(^|&)sslmode=[^&]/.test(query)) params.sslmode = undefined;

  const options = [params.options ?? "", ...ownOptions].join(" ").trim();
  const settings = new Map<string, string>();
  const others: string[] = [];
  for (const [word, name, value = ""] of options.matchAll(optionPattern)) {
    if (name) settings.set(name.toLowerCase().replaceAll("-", "_"), value.replace(/\\(.)/g, "$1"));
    else others.push(word);
  }
  const rest = keptPairs.length > 0 ? `${base}?${keptPairs.join("&")}` : base;
  return { rest, params, settings, options, otherOptions: others.join(" ") };
}
