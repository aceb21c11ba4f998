import { type DocInfo, findDoc } from "../documents/doc-info.ts";
import { quote } from "../engines/sql-text.ts";
import { allNodes, parseSql, wordAt } from "../engines/sql-tree.ts";
import { documentsIfPortable } from "../queries/portable.ts";
import { type Database, docsNamedIn } from "../store/store.ts";

/** Places, as Drizzle writes them, where a word is surely not a table's name. */
const notTables = new RegExp(
  [
    String.raw`\b(order|group) by\b|\bi?like \?`,
    // Columns: in a select's list, in an insert's, and before an equals sign.
    String.raw`\bselect ("\w+", )*"\w+"(?= from )`,
    String.raw`\(("\w+", )*"\w+"\)(?= values )`,
    String.raw`"\w+"(?= = )`,
  ].join("|"),
  "g",
);

/**
 * The documents that some SQL may use. To miss one would skip its rule, so this goes by the words
 * of the text, and not by a reading of its grammar.
 */
export function documentsIn(database: Database, sql: string): DocInfo[] {
  const { namespace } = database.engine;
  const isDocument = (name: string): boolean =>
    findDoc(database.sys.schema, name) !== undefined &&
    !namespace.toLowerCase().includes(name.toLowerCase());
  // In `"memo"."note"`, the second name is a column's.
  const withoutColumns = sql.replace(/"(\w+)"\."\w+"/g, (column, table) =>
    isDocument(table) ? quote(table) : column,
  );
  return docsNamedIn(database, withoutColumns.replace(notTables, " "));
}

/**
 * Whether some SQL uses only documents: no view, no other table, and no function of one engine or
 * of the app's.
 */
export function isPlainSql({ engine, sys }: Database, sql: string): boolean {
  const tokens = allNodes(parseSql(sql));
  // Postgres has `table name`. SQLite has `x in name`, and takes 'name' for a table's. A name that
  // `with` declares hides a table in some places only.
  const mayHaveOddSource = tokens.some(({ word }, index) => {
    if (word === "in") return wordAt(tokens, index + 1) !== "(";
    if (word === "with" || word === "table") return true;
    return engine.dialect.name === "sqlite" && word.startsWith("'");
  });
  // The engines end a comment in different places.
  const hasComment = /\/\*(?!postgres:)/.test(sql);
  return !mayHaveOddSource && !hasComment && documentsIfPortable(sql, sys.schema) !== undefined;
}
