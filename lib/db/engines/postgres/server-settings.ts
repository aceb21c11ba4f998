import pg from "pg";
import { quote } from "../sql-text.ts";

// A server, a database and a role can each change what a statement means, or how its result is
// written. These are the settings that we depend on, and what to make of the server's.

interface SettingRule {
  value: string;
  /** The server's values that are as good. By default, only `value`. */
  accepts?: RegExp;
  /**
   * Set where the server's is left alone if it is as good, as the operator may need to change it.
   */
  onlyIfWrong?: boolean;
  /** Set where a value that DATABASE_URL chooses stands. */
  yieldsToUrl?: boolean;
}

const rules: Record<string, SettingRule> = {
  // Below 1, a double is written with 15 digits or fewer, and is not read back the same.
  extra_float_digits: { value: "3", accepts: /^[123]$/ },
  timezone: { value: "UTC", accepts: /^(Etc\/)?(UTC|GMT)$/, yieldsToUrl: true },
  // pg parses only these forms.
  datestyle: { value: "ISO, MDY" },
  intervalstyle: { value: "postgres" },
  bytea_output: { value: "hex" },
  standard_conforming_strings: { value: "on" },
  backslash_quote: { value: "safe_encoding", accepts: /^(safe_encoding|on)$/, onlyIfWrong: true },
  array_nulls: { value: "on" },
  transform_null_equals: { value: "off" },
  // The catalog's names of types would be quoted, and no longer match the schema's.
  quote_all_identifiers: { value: "off" },
  // A lone read could otherwise fail with a conflict, or wait. Transactions name their own level.
  default_transaction_isolation: { value: "read committed", onlyIfWrong: true },
  // With it off, a crash loses commits that were confirmed.
  synchronous_commit: { value: "on", accepts: /^(?!off)/, onlyIfWrong: true, yieldsToUrl: true },
  // As a replica, a session fires no trigger: nothing is logged and no reference is checked.
  session_replication_role: { value: "origin", accepts: /^(origin|local)$/, onlyIfWrong: true },
};

/** The server's value of each setting that has a rule, and of `search_path`. */
export type ServerValues = Record<string, string>;

/** Columns that select the {@link ServerValues}. */
export const settingColumns = [...Object.keys(rules), "search_path"]
  .map((name) => `pg_catalog.current_setting('${name}') as ${name}`)
  .join(", ");

/** The names in a `search_path`, as the server reads them. */
export function schemasIn(path: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)]
    .map(([word, quoted]) => quoted?.replaceAll('""', '"') ?? word.toLowerCase())
    .filter(Boolean);
}

function assignment(name: string, value: string): string {
  if (name === "search_path") return `search_path = ${schemasIn(value).map(quote).join(", ")}`;
  return `${name.split(".").map(quote).join(".")} = ${pg.escapeLiteral(value)}`;
}

/** Each is what follows `set` or `set local`. */
export interface Overrides {
  /** For what the server has wrong. */
  needed: string[];
  /** Those, and others that hold what it has right against a later change. */
  all: string[];
}

export interface Wishes {
  /** The settings that DATABASE_URL chooses. */
  ofUrl: Map<string, string>;
  /** Settings that the URL's are not sent for: the login has applied them, or only it could. */
  settled: string[];
  /** The app's schema first, and then those where its extensions may be. */
  searchPath: string;
  /** Whether a `search_path` of the server's finds the same things. */
  isGoodPath(path: string): boolean;
}

export function overridesFor(values: ServerValues, wishes: Wishes): Overrides {
  const overrides: Overrides = { needed: [], all: [] };
  function add(name: string, value: string, isWrong: boolean): void {
    overrides.all.push(assignment(name, value));
    if (isWrong) overrides.needed.push(assignment(name, value));
  }

  for (const [name, value] of wishes.ofUrl) {
    if (wishes.settled.includes(name)) continue;
    const isOurs = name === "search_path" || name === "client_encoding";
    if (!isOurs && (rules[name]?.yieldsToUrl ?? !rules[name])) add(name, value, true);
  }
  for (const [name, { value, accepts, onlyIfWrong, yieldsToUrl }] of Object.entries(rules)) {
    if (yieldsToUrl && wishes.ofUrl.has(name)) continue;
    const isWrong = !(accepts?.test(values[name] ?? "") ?? values[name] === value);
    if (isWrong || !onlyIfWrong) add(name, value, isWrong);
  }
  add("search_path", wishes.searchPath, !wishes.isGoodPath(values.search_path ?? ""));
  return overrides;
}
