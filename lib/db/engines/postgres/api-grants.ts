import { isComment, listItems, tokensOf, unquote } from "../sql-tokens.ts";
import { schemasIn } from "./server-settings.ts";

// Reads from the app's migrations what api-roles.ts needs: what they make in the app's schema, and
// what they grant there. A *relation* is a table, a view or a sequence.

interface Grant {
  does: "grant" | "revoke";
  /** In upper case, as the catalog has them, or "ALL". */
  privileges: string[];
  /** Names, or the kind in `on all tables in schema`. */
  on: string[] | "tables" | "sequences";
  roles: string[];
}

export type MigrationEvent =
  { does: "create"; name: string } | { does: "rename"; name: string; oldName: string } | Grant;

/** Each statement's text, without its comments, and with one space between its tokens. */
function statementsIn(sql: string): string[] {
  const statements: string[][] = [[]];
  for (const token of tokensOf(sql)) {
    if (token.text === ";") statements.push([]);
    else if (!isComment(token)) statements.at(-1)?.push(token.text);
  }
  return statements.map((words) => words.join(" "));
}

const catalogName = (word: string): string =>
  word.startsWith('"') ? unquote(word) : word.toLowerCase();

const word = String.raw`(?:(?:"[^"]*")+|\w+)`;
const path = String.raw`(?:${word} \. )*${word}`;
const paths = `${path}(?: , ${path})*`;
const kind = "(?:materialized |foreign )?(?:table|view|sequence)";
const pattern = (source: string): RegExp => new RegExp(`^${source}`, "i");

const creating = pattern(
  `create (?:or replace )?(?:unlogged |recursive )?${kind} (?:if not exists )?(${path})`,
);
const renaming = pattern(`alter ${kind} (?:if exists )?(?:only )?(${path}) rename to (${word})$`);
const dropping = pattern(`drop ${kind} (?:if exists )?(${paths})`);
const granting = pattern(
  "(grant|revoke) (?!grant option)(.+?) on " +
    `(?:all (tables|sequences) in schema |table |sequence )?(${paths}) ` +
    `(?:to|from) (?:group )?(${paths})`,
);
const settingPath = pattern(
  "(?:set (?:local |session )?search_path (?:=|to) (.+)|reset search_path)",
);

/** The names, of those in a list, that mean a relation of the app's schema. */
type FindNames = (list?: string) => string[];

function namesIn(list: string, home: string, currentSchema: string): string[] {
  return listItems(list).flatMap((item) => {
    const [name = "", , schema = currentSchema] = tokensOf(item)
      .map(({ text }) => catalogName(text))
      .reverse();
    return schema === home ? [name] : [];
  });
}

/** Where a name without a schema is looked for first, if the statement changes that. */
function schemaSetBy(statement: string, home: string): string | undefined {
  const [isMatch, value = "default"] = settingPath.exec(statement) ?? [];
  if (!isMatch) return undefined;
  const schemas = schemasIn(value.replaceAll("'", '"'));
  const first = schemas.find((name) => name !== "$user" && name !== "pg_catalog");
  return first === "default" ? home : (first ?? home);
}

function grantIn(statement: string, home: string, findNames: FindNames): Grant | undefined {
  const [, verb, privileges = "", allOf, targets = "", roles = ""] = granting.exec(statement) ?? [];
  if (!verb) return undefined;
  if (allOf && !listItems(targets).map(catalogName).includes(home)) return undefined;
  return {
    does: verb.toLowerCase() as Grant["does"],
    privileges: listItems(privileges.toUpperCase().replace(" PRIVILEGES", "")),
    on: (allOf?.toLowerCase() as Grant["on"] | undefined) ?? findNames(targets),
    roles: listItems(roles).map(catalogName),
  };
}

/** What the migrations do in the schema `home`, in order. */
export function eventsIn(migrations: string[], home: string): MigrationEvent[] {
  const events: MigrationEvent[] = [];
  const existing = new Set<string>();
  let currentSchema = home;
  const findNames: FindNames = (list) => (list ? namesIn(list, home, currentSchema) : []);

  function read(statement: string): void {
    currentSchema = schemaSetBy(statement, home) ?? currentSchema;
    for (const name of findNames(dropping.exec(statement)?.[1])) existing.delete(name);
    for (const name of findNames(creating.exec(statement)?.[1])) {
      const keepsGrants = /^create (or replace|(\w+ )+if not exists) /i.test(statement);
      if (!(keepsGrants && existing.has(name))) events.push({ does: "create", name });
      existing.add(name);
    }
    const [, renamed, newName = ""] = renaming.exec(statement) ?? [];
    for (const oldName of findNames(renamed)) {
      events.push({ does: "rename", name: catalogName(newName), oldName });
      existing.delete(oldName);
      existing.add(catalogName(newName));
    }
    const grant = grantIn(statement, home, findNames);
    if (grant) events.push(grant);
  }

  for (const sql of migrations) {
    currentSchema = home;
    statementsIn(sql).forEach(read);
  }
  return events;
}

/** One role's hold on one relation. */
export interface Holding {
  name: string;
  /** For a column's sequence, its table. Otherwise the same as `name`. */
  owner: string;
  isSequence: boolean;
  role: string;
  privileges: string[];
}

/** The privileges, of those held, that the migrations have granted and not revoked. */
export function chosenPrivileges(
  holding: Holding,
  events: MigrationEvent[],
  isNew: boolean,
): string[] {
  // Goes back in time, to the statement that made the relation.
  let { name, owner } = holding;
  const ownKind = holding.isSequence ? "sequences" : "tables";
  let latestFirst: Grant[] = [];
  let isOriginKnown = false;
  for (const event of events.toReversed()) {
    if (event.does === "create") {
      isOriginKnown = event.name === name || event.name === owner;
      if (isOriginKnown) break;
    } else if (event.does === "rename") {
      if (event.name === name) name = event.oldName;
      if (event.name === owner) owner = event.oldName;
    } else if (event.roles.includes(holding.role)) {
      const covers = Array.isArray(event.on) ? event.on.includes(name) : event.on === ownKind;
      if (covers) latestFirst.push(event);
    }
  }
  // What a `do` block or a function has just made may be younger than any grant on all tables.
  if (isNew && !isOriginKnown) latestFirst = latestFirst.filter(({ on }) => Array.isArray(on));

  return holding.privileges.filter((privilege) => {
    const last = latestFirst.find(
      ({ privileges }) => privileges.includes(privilege) || privileges.includes("ALL"),
    );
    return last?.does === "grant";
  });
}
