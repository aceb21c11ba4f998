import type { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { quote } from "../engines/sql-text.ts";
import {
  allNodes,
  isName,
  namesIn,
  parseSql,
  printSql,
  type SqlNode,
} from "../engines/sql-tree.ts";
import { documentsIfPortable } from "../queries/portable.ts";
import type { VetSetting } from "../store/access.ts";
import { cachedByBook, type ListedRule, type RuleBook } from "./rule-book.ts";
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

const wordsOf = (sql: string): string[] => [
  ...new Set(sql.toLowerCase().match(/[\w$\x80-\uffff]+/g)),
];

/** The last word of a name in any of SQLite's forms: "name", 'name' or [name]. */
const bareName = (node: SqlNode | undefined): string =>
  /\w+/.exec((node?.inside?.[0] ?? node)?.word ?? "")?.[0] ?? "";

/** What can be told from a statement's text. */
interface VettedText {
  sql: string;
  problem?: string;
  /** Whether it may use a view or a function that only the database knows. */
  mayGoFurther: boolean;
}

function vetText({ database, rules, rulesIn }: RuleBook, sql: string): VettedText {
  const nodes = parseSql(sql);
  const tokens = allNodes(nodes);
  const [namespace] = namesIn(parseSql(database.engine.namespace)[0]);
  const isRuled = rulesIn(sql).length > 0;
  let problem: string | undefined;
  let isMended = false;
  let hasOddSource = false;

  for (const [index, node] of tokens.entries()) {
    const next = tokens[index + 1];
    const names = namesIn(node);
    const place = names.findIndex((name, at) => names[at - 1] === namespace && rules.has(name));
    if (place > 0) {
      // As in `main.note`, which becomes `"note"`.
      const { info } = rules.get(names[place] as string) as ListedRule;
      const after = node.text.split(".").slice(place + 1);
      node.text = [quote(info.name), ...after].join(".");
      isMended = true;
    }
    if (node.word === "." && rules.has(bareName(next))) {
      problem = `it has a dot before ${bareName(next)}, with spaces or unusual quotes`;
    }
    if (node.word === "u" && next?.word === "&") problem = "it has a name or text with escapes";
    const takesTable = /^(from|join|in|table)$/.test(node.word);
    const isUsual = next?.word === "(" || (/^(from|join)$/.test(node.word) && isName(next));
    hasOddSource ||= takesTable && !isUsual;
  }
  if (isRuled && hasSeveralStatements(sql)) problem = "it holds several statements";

  return {
    sql: isMended ? printSql(nodes).texts.join("?") : sql,
    problem,
    mayGoFurther: hasOddSource || !documentsIfPortable(sql, database.sys.schema),
  };
}

const vetTextOnce = cachedByBook(vetText);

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
  let words = wordsOf(sql);
  const unsafe = words.find((word) => isUnsafe(word) && !(isLibrarySql && holdsCopies.test(word)));
  if (unsafe) throw cannotCheck(book, sql, `${unsafe} could show hidden rows`);

  const seen = new Set(words);
  // The database is asked each time, since a migration of another release may add a view.
  while (words.length > 0) {
    const definitions = await dialect.definitionsOf(connection, words);
    words = [];
    for (const [name, definition] of definitions) {
      const inner = wordsOf(definition);
      // With `execute`, a function can build any SQL.
      const used = inner.find(
        (word) => book.rules.has(word) || isUnsafe(word) || word === "execute",
      );
      if (used) throw cannotCheck(book, sql, `${name} uses ${used}, where no rule would hold`);
      words.push(...inner.filter((word) => !seen.has(word)));
      for (const word of inner) seen.add(word);
    }
  }
}

/** Returns the SQL to run in place of the app's, or throws if the rules could not hold for it. */
export function vetSql(book: RuleBook, given: string, setting: VetSetting): MaybePromise<string> {
  const { sql, problem, mayGoFurther } = vetTextOnce(book, given);
  if (problem) throw cannotCheck(book, given, problem);
  return mayGoFurther ? refuseDetours(book, sql, setting).then(() => sql) : sql;
}
