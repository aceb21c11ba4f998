import type { Dialect, FunctionKind } from "../engine.ts";
import type { StoredDefinition } from "../stored-tables.ts";

// A function in C, as an extension's are, is taken to read no document. A keyword that could also
// be a function's name is left out, since the app may yet make that function.
const selectKinds = `
  select lower(proname), max(case
    when pronamespace <> 'pg_catalog'::regnamespace and lanname not in ('c', 'internal') then 2
    when provolatile = 'v' then 1 else 0 end)
  from pg_proc join pg_language on pg_language.oid = prolang group by 1
  union all
  select word, 0 from pg_get_keywords() where catcode <> 'U'`;

const kindsByRank: FunctionKind[] = ["plain", "random", "unknown"];

/** The keywords that are not reserved, and that a bracket often follows. */
const alsoKeyword = /^(by|filter|over|materialized|varying|cube|rollup|sets|escape|zone)$/;

export const kindsOfFunctions: Dialect["kindsOfFunctions"] = async (connection) => {
  const ranks = new Map<string, number>();
  for (const [name, rank] of (await connection.values(selectKinds)) as [string, number][]) {
    ranks.set(name, Math.max(rank, ranks.get(name) ?? 0));
  }
  return (name) =>
    kindsByRank[ranks.get(name) ?? -1] ?? (alsoKeyword.test(name) ? "plain" : "unknown");
};

// What Postgres itself comes with has an oid below 16384.
const selectDefinitions = `
  select relname::text as name, pg_get_viewdef(oid) as sql, false as "seesOwnWrite" from pg_class
  where oid >= 16384 and relkind in ('v', 'm') and lower(relname) = any($1::text[])
  union all
  select proname::text, concat(prosrc, ' ', pg_get_function_sqlbody(pg_proc.oid)), provolatile = 'v'
  from pg_proc join pg_language on pg_language.oid = prolang
  where pg_proc.oid >= 16384 and lanname not in ('c', 'internal')
    and lower(proname) = any($2::text[])`;

export const definitionsOf: Dialect["definitionsOf"] = async (connection, { tables, functions }) =>
  connection.all<StoredDefinition>(selectDefinitions, [tables, functions]);
