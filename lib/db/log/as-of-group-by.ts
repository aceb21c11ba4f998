import type { DocInfo } from "../documents/doc-info.ts";
import { quote } from "../engines/sql-text.ts";

// Postgres lets a query that groups by a table's id select the table's other columns, but only
// where the id is a primary key, and a table's past has none. So in a query of the past,
//
//   group by "user"."id"   becomes   group by "user"."id", "user"."email", …
//
// which leaves the groups as they are. This reads just enough SQL to find those places.

// 'text', -- comment, /* comment */, "name", a word, white space, or any other single character.
const token = /'[^']*'|--.*|\/\*[\s\S]*?\*\/|"[^"]*"|\w+|\s+|[\s\S]/g;
const spaceOrComment = /^(\s|--|\/\*)/;
const startOfName = /^["\w]/;

/** Words that start a clause after `group by`, or end the select. */
const endsGrouping = /^(having|window|order|limit|offset|fetch|for|union|intersect|except|;)$/;
/** Words that may follow a table in a `from` clause, and are not its alias. */
const followsTable = /^(where|group|on|using|join|left|right|full|inner|cross|natural)$/;

/** A token that is not white space or a comment. */
interface SqlWord {
  text: string;
  lowerCase: string;
  /** Its place among all the tokens. */
  tokenIndex: number;
}

/** A document's table in a `from` clause. */
interface TableInQuery {
  /** What the query calls the table, as written. */
  alias: string;
  info: DocInfo;
}

/** The statement, or the inside of one pair of brackets. */
interface BracketLevel {
  /** The clause that is being read, if it is one that matters here. */
  clause?: "from" | "group";
  /** By alias, in lower case and without quotes. */
  tables: Map<string, TableInQuery>;
}

/** The word at an index, in lower case. Past either end there is a semicolon. */
const wordAt = (words: SqlWord[], index: number): string => words[index]?.lowerCase ?? ";";
const nameAt = (words: SqlWord[], index: number): string =>
  wordAt(words, index).replaceAll('"', "");

/** Notes the table whose name is at `index`, if it is a document's. */
function noteTable(level: BracketLevel, words: SqlWord[], index: number, docs: DocInfo[]): void {
  const info = docs.find(({ name }) => name.toLowerCase() === nameAt(words, index));
  if (!info) return;
  const nextIndex = wordAt(words, index + 1) === "as" ? index + 2 : index + 1;
  const next = wordAt(words, nextIndex);
  const aliasIndex = startOfName.test(next) && !followsTable.test(next) ? nextIndex : index;
  level.tables.set(nameAt(words, aliasIndex), { alias: words[aliasIndex]?.text ?? "", info });
}

/** The table whose id is at `index`, if that id is a whole term of `group by`. */
function groupedTable(
  { tables }: BracketLevel,
  words: SqlWord[],
  index: number,
): TableInQuery | undefined {
  // The term is either the one word `id`, or the three words `alias . id`.
  const isQualified = wordAt(words, index - 1) === ".";
  const termStart = isQualified ? index - 2 : index;
  const before = wordAt(words, termStart - 1);
  const after = wordAt(words, index + 1);
  const startsTerm = before === "by" || before === ",";
  const endsTerm = after === "," || after === ")" || endsGrouping.test(after);
  if (!startsTerm || !endsTerm) return undefined;

  if (isQualified) return tables.get(nameAt(words, termStart));
  return tables.size === 1 ? tables.values().next().value : undefined;
}

function otherColumns({ alias, info }: TableInQuery): string {
  const [_id, ...others] = info.fields;
  return others.map(({ name }) => `, ${alias}.${quote(name)}`).join("");
}

/** Adds a document's other fields wherever a query groups by its id. */
export function widenGroups(sql: string, docs: DocInfo[]): string {
  if (!/\bgroup\s+by\b/i.test(sql)) return sql;
  const tokens = sql.match(token) ?? [];
  const words = tokens
    .map((text, tokenIndex): SqlWord => ({ text, lowerCase: text.toLowerCase(), tokenIndex }))
    .filter(({ text }) => !spaceOrComment.test(text));

  const levels: BracketLevel[] = [{ tables: new Map() }];
  for (const [index, { lowerCase: word, tokenIndex }] of words.entries()) {
    const level = levels.at(-1) as BracketLevel;
    if (word === "(") {
      levels.push({ tables: new Map() });
    } else if (word === ")" && levels.length > 1) {
      levels.pop();
    } else if (word === "select") {
      level.tables.clear();
    } else if (word === "from" || word === "group") {
      level.clause = word;
    } else if (word === "where" || endsGrouping.test(word)) {
      level.clause = undefined;
    } else if (level.clause === "from" && /^(from|join|,)$/.test(wordAt(words, index - 1))) {
      noteTable(level, words, index, docs);
    } else if (level.clause === "group" && nameAt(words, index) === "id") {
      const table = groupedTable(level, words, index);
      if (table) tokens[tokenIndex] += otherColumns(table);
    }
  }
  return tokens.join("");
}
