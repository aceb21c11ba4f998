import type { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { keywordsOf, quote } from "../engines/sql-text.ts";
import { allNodes, namesIn, parseSql, printSql, type SqlNode } from "../engines/sql-tree.ts";
import type { VetSetting } from "../store/access.ts";
import { detoursOf, wordsOf } from "./detours.ts";
import { isPlainSql } from "./documents-in.ts";
import { cachedByBook, type RuleBook } from "./rule-book.ts";
import { forbidden } from "./verdict.ts";
import { hasSeveralStatements } from "./write-form.ts";

// A `with` clause hides a table only from SQL that calls it by its bare name. This finds the other
// ways to a table's rows, and mends or refuses them.

export const cannotCheck = (book: RuleBook, sql: string, problem: string): BothyError =>
  forbidden(
    book,
    `The rules cannot check this SQL, because ${problem}. ` +
      `Write it in another way, or run it with unrestricted(ctx): ${sql.slice(0, 200)}`,
  );

/** Tables and functions of the engines that show rows which the SQL does not name. */
const showsAnyRows =
  /^(\w+_to_xml\w*|ts_stat|ts_rewrite|dblink\w*|crosstab\d?|pg_stats(_ext\w*)?|pg_statistic|sqlite_(dbpage|stat4))$/;
/** The library's tables that hold copies of rows. */
const holdsCopies = /^_bothy_(log|bases|displaced|search\w*)$/;

/** A name in any of SQLite's forms: "name", 'name' or [name]. */
const bareName = (node: SqlNode | undefined): string =>
  /\w+/.exec((node?.inside?.[0] ?? node)?.word ?? "")?.[0] ?? "";

/** What can be told from a statement's text. */
interface VettedText {
  sql: string;
  problem?: string;
  /** Whether it may use a view or a function that only the database knows. */
  mayGoFurther: boolean;
}

/** Drops the namespace from each name such as `main.note`. Returns whether there was any. */
function dropNamespaces({ database, rules }: RuleBook, tokens: SqlNode[]): boolean {
  const [namespace] = namesIn(parseSql(database.engine.namespace)[0]);
  let hasDropped = false;
  for (const node of tokens) {
    const names = namesIn(node);
    const place = names.findIndex((name, at) => names[at - 1] === namespace && rules.has(name));
    const rule = rules.get(names[place] ?? "");
    if (!rule) continue;
    node.text = [quote(rule.info.name), ...node.text.split(".").slice(place + 1)].join(".");
    hasDropped = true;
  }
  return hasDropped;
}

/** A way of naming a table that {@link dropNamespaces} would not see through. */
function disguiseIn({ rules }: RuleBook, tokens: SqlNode[]): string | undefined {
  for (const [index, { word }] of tokens.entries()) {
    const next = tokens[index + 1];
    if (word === "." && rules.has(bareName(next))) {
      return `it has a dot before ${bareName(next)}, with spaces or unusual quotes`;
    }
    if (word === "u" && next?.word === "&") return "it has a name or a text with escapes";
  }
  return undefined;
}

const lockingClause = /\bfor\s+(update|share|no\s+key|key\s+share)\b/i;

function problemOfForm(sql: string): string | undefined {
  if (hasSeveralStatements(sql)) return "it holds several statements";
  if (!lockingClause.test(keywordsOf(sql))) return undefined;
  return "FOR UPDATE or FOR SHARE would lock nothing, and transact needs neither";
}

function vetText(book: RuleBook, sql: string): VettedText {
  const nodes = parseSql(sql);
  const tokens = allNodes(nodes);
  const ofForm = book.rulesIn(sql).length > 0 ? problemOfForm(sql) : undefined;
  return {
    problem: ofForm ?? disguiseIn(book, tokens),
    sql: dropNamespaces(book, tokens) ? printSql(nodes).texts.join("?") : sql,
    mayGoFurther: !isPlainSql(book.database, sql),
  };
}

const vetTextOnce = cachedByBook(vetText);

/** Whether some SQL may use a view or a function that only the database knows. */
export const mayTakeDetour = (book: RuleBook, sql: string): boolean =>
  vetTextOnce(book, sql).mayGoFurther;

/** False where some SQL surely has nothing to do with a document that has a rule. */
export function concernsRules(book: RuleBook, sql: string): boolean {
  const { problem, mayGoFurther } = vetTextOnce(book, sql);
  return mayGoFurther || problem !== undefined || book.rulesIn(sql).length > 0;
}

/** Throws if some SQL leads to a ruled document by way of a view or a function, or to copies. */
async function refuseDetours(
  book: RuleBook,
  sql: string,
  { connection, isLibrarySql }: VetSetting,
): Promise<void> {
  const { dialect } = book.database.engine;
  const isUnsafe = (word: string): boolean => showsAnyRows.test(word) || holdsCopies.test(word);
  const isAllowed = (word: string): boolean => Boolean(isLibrarySql) && holdsCopies.test(word);
  const unsafe = wordsOf(sql).find((word) => isUnsafe(word) && !isAllowed(word));
  if (unsafe) throw cannotCheck(book, sql, `${unsafe} could show hidden rows`);

  for (const { name, words } of await detoursOf(dialect, connection, sql)) {
    // With `execute`, a function can build any SQL.
    const used = words.find((word) => book.rules.has(word) || isUnsafe(word) || word === "execute");
    if (used) throw cannotCheck(book, sql, `${name} uses ${used}, where no rule would hold`);
  }
}

/** Returns the SQL to run in place of the app's, or throws if the rules could not hold for it. */
export function vetSql(book: RuleBook, given: string, setting: VetSetting): MaybePromise<string> {
  const { sql, problem, mayGoFurther } = vetTextOnce(book, given);
  if (problem) throw cannotCheck(book, given, problem);
  return mayGoFurther ? refuseDetours(book, sql, setting).then(() => sql) : sql;
}
