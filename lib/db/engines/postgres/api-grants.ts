import { isComment, listItems, textOf, tokensOf, unquote } from "../sql-tokens.ts";

// Reads from the app's migrations what api-roles.ts needs: what they make, and what they grant.

export interface MigrationGrant {
  /** In upper case, as the catalog has them, or "ALL". */
  privileges: string[];
  /** Undefined for `on all tables in schema`. */
  relations: string[] | undefined;
  roles: string[];
}

/** Each statement's text, without its comments. */
function statementsIn(sql: string): string[] {
  const statements: string[][] = [[]];
  for (const token of tokensOf(sql)) {
    if (token.text === ";") statements.push([]);
    else if (!isComment(token)) statements.at(-1)?.push(token.text);
  }
  return statements.map((words) => words.join(" "));
}

/** A name as the catalog has it, without its schema. */
function bareName(sql: string): string {
  const name = textOf(sql, tokensOf(sql).slice(-1));
  return name.startsWith('"') ? unquote(name) : name.toLowerCase();
}

const name = String.raw`((?:(?:"[^"]+"|\w+) \. )?(?:"[^"]+"|\w+))`;
const kind = "(?:table|view|sequence)";
const making = [
  new RegExp(String.raw`^create (?:\w+ ){0,3}?${kind} (?:if not exists )?${name}`, "i"),
  new RegExp(`^alter (?:materialized )?${kind} .* rename to ${name}$`, "i"),
];
const granting = /^grant (.+?) on (?:table |sequence )?(.+?) to (.+?)(?: with grant option)?$/i;

/** The names of the tables, views and sequences that some SQL makes. */
export const relationsMadeIn = (sql: string): string[] =>
  statementsIn(sql).flatMap((statement) =>
    making.flatMap((pattern) => pattern.exec(statement)?.slice(1).map(bareName) ?? []),
  );

export function grantsIn(sql: string): MigrationGrant[] {
  return statementsIn(sql).flatMap((statement) => {
    const [, privileges, relations, roles] = granting.exec(statement) ?? [];
    if (!privileges || !relations || !roles) return [];
    return {
      privileges: listItems(privileges.toUpperCase().replace(" PRIVILEGES", "")),
      relations: /^all \w+ in schema/i.test(relations)
        ? undefined
        : listItems(relations).map(bareName),
      roles: listItems(roles).map(bareName),
    };
  });
}
