import { existsSync } from "node:fs";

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

const fileParams = ["sslrootcert", "sslcert", "sslkey", "sslcrl"];

/** As in libpq, a variable that names a missing file counts for nothing. */
function paramsIn(env: NodeJS.ProcessEnv): UrlParams {
  const entries = Object.entries(variables).flatMap(([name, variable]) => {
    const value = variable && env[variable];
    if (!value) return [];
    const isMissing = fileParams.includes(name) && value !== "system" && !existsSync(value);
    return isMissing ? [] : [[name, value]];
  });
  return Object.fromEntries(entries);
}

function withEnvironment(own: UrlParams, env: NodeJS.ProcessEnv): UrlParams {
  const params = { ...paramsIn(env), ...own };
  if (own.ssl) params.sslmode = own.sslmode;
  // Whoever puts a certificate in the URL does not mean to go without TLS.
  else if (own.sslrootcert || own.sslcert) params.sslmode ??= "require";
  return params;
}

export function readPostgresUrl(url: string, env: NodeJS.ProcessEnv = process.env): PostgresUrl {
  const [, base = url, query = ""] = /^([^?#]*)\?([^#]*)/.exec(url) ?? [];
  const own: UrlParams = {};
  const keptPairs: string[] = [];
  const ownOptions: string[] = [];
  for (const pair of query.split("&")) {
    const [name = "", value = ""] = [...new URLSearchParams(pair)][0] ?? [];
    if (Object.hasOwn(variables, name)) {
      if (value) own[name as keyof UrlParams] = value;
    } else if (settingParams.includes(name)) {
      if (/^\d/.test(value)) ownOptions.push(`-c ${name}=${Number.parseInt(value, 10)}`);
    } else if (pair) keptPairs.push(pair);
  }

  const params = withEnvironment(own, env);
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
