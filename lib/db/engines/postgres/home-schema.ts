import type pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import type { EngineLog } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { schemasIn } from "./server-settings.ts";

// Finds, once at start, the schema that holds the app's tables. Postgres would take the first of
// its `search_path` that exists, which changes when someone makes a schema with the role's name.

interface SchemaRow {
  name: string;
  /** Whether the library's tables are there, and this role's. Null if they are not there. */
  isOurs: boolean | null;
  role: string;
  encoding: string;
  bytesPerCharacter: number;
}

const selectSchemas = `
  select nspname as name, current_user as role, current_setting('server_encoding') as encoding,
    pg_encoding_max_length(pg_char_to_encoding(current_setting('server_encoding')))
      as "bytesPerCharacter",
    (select pg_get_userbyid(relowner) = current_user
       or pg_has_role(relowner, 'usage') and current_setting('is_superuser') = 'off'
     from pg_class where relnamespace = n.oid and relname = '_bothy_meta') as "isOurs"
  from pg_namespace n
  where has_schema_privilege(n.oid, 'usage') and nspname = any($1::name[] || current_user::name)`;

export interface HomeSchema {
  schema: string;
  searchPath: string;
  isGoodPath(path: string): boolean;
}

function checkEncoding(row: SchemaRow, log: EngineLog): void {
  if (row.encoding === "UTF8") return;
  const problem = `The database's encoding is ${row.encoding}, not UTF8.`;
  const advice =
    "Use one that is made with: create database NAME encoding 'UTF8' template template0";
  // Such an encoding has one code for some pairs of characters, and gives back the other.
  if (row.bytesPerCharacter > 1 && row.isOurs === null) {
    throw new BothyError("E_DB_URL", `${problem} It would alter some characters. ${advice}`);
  }
  const effect =
    row.encoding === "SQL_ASCII"
      ? "SQL's text functions count bytes instead of characters."
      : "Text with a character that it lacks is refused.";
  log.warn(`${problem} ${effect} ${advice}`);
}

/** `urlPath` is the `search_path` that DATABASE_URL chooses. It is taken at its word. */
export async function findHomeSchema(
  client: pg.Client,
  { serverPath, urlPath }: { serverPath: string; urlPath: string | undefined },
  log: EngineLog,
): Promise<HomeSchema> {
  const path = urlPath ?? serverPath;
  // Where it is not named, pg_catalog comes first, and nothing can hide its functions.
  const names = schemasIn(path).filter((name) => name !== "pg_catalog");
  const candidates = urlPath === undefined ? [...names, "public"] : names;
  const { rows } = await client.query<SchemaRow>(selectSchemas, [candidates]);
  const rowOf = (name: string): SchemaRow | undefined =>
    rows.find((row) => row.name === (name === "$user" ? row.role : name));

  const existing = candidates.flatMap((name) => rowOf(name) ?? []);
  const [first] = existing;
  if (!first) {
    throw new BothyError(
      "E_DB_URL",
      `No schema of the search_path (${path}) exists and is open to this role. ` +
        "Make one, or choose one in DATABASE_URL: options=-c%20search_path%3DNAME",
    );
  }
  const staysFirst = urlPath !== undefined || first.isOurs !== null;
  const home = staysFirst ? first : (existing.find(({ isOurs }) => isOurs) ?? first);
  checkEncoding(home, log);

  const others = names.filter((name) => rowOf(name) !== home);
  const isServerPathGood =
    home === first && names.some(rowOf) && path === serverPath && !path.includes("pg_catalog");
  return {
    schema: home.name,
    searchPath: [home.name, ...others].map(quote).join(", "),
    isGoodPath: (other) => isServerPathGood && other === serverPath,
  };
}
