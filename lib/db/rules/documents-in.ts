import type { DocInfo } from "../documents/doc-info.ts";
import { allNodes, parseSql, wordAt } from "../engines/sql-tree.ts";
import { documentsIfPortable } from "../queries/portable.ts";
import type { Database } from "../store/store.ts";

/**
 * The documents that some SQL uses, where its text shows that it uses nothing else: no view, no
 * table that is not a document's, and no function of one engine or of the app's.
 */
export function documentsIfPlain({ engine, sys }: Database, sql: string): DocInfo[] | undefined {
  const tokens = allNodes(parseSql(sql));
  // Postgres has `table name`. SQLite has `x in name`, and takes 'name' for a table's.
  const mayHaveOddSource = tokens.some(({ word }, index) => {
    if (word === "in") return wordAt(tokens, index + 1) !== "(";
    return word === "table" || (engine.dialect.name === "sqlite" && word.startsWith("'"));
  });
  return mayHaveOddSource ? undefined : documentsIfPortable(sql, sys.schema);
}
