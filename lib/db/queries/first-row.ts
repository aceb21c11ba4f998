import { parseSql, printSql, type SqlNode, surround, wordAt } from "../engines/sql-tree.ts";
import { cachedBySql } from "../engines/statement-cache.ts";

/** Words that make a statement more than a select, or leave it with no place for a `limit`. */
const refusesLimit = /^(insert|delete|into|set|values|fetch|;)$/;

/** What follows `limit`. In SQLite's `limit 20, 10`, the count comes second. */
function countOfLimit(clause: SqlNode[]): SqlNode[] {
  const end = clause.findIndex(({ word }) => word === "offset" || word === "for");
  const nodes = end === -1 ? clause : clause.slice(0, end);
  return nodes.slice(nodes.findIndex(({ word }) => word === ",") + 1);
}

/** A select, changed to stop at its first row. Any other statement stays as it is. */
export const firstRowOnly = cachedBySql((sql) => {
  const nodes = parseSql(sql);
  if (nodes.at(-1)?.word === ";") nodes.pop();
  const isSelect = /^(select|with)$/.test(wordAt(nodes, 0));
  if (!isSelect || nodes.some(({ word }) => refusesLimit.test(word))) return sql;

  const limitIndex = nodes.findIndex(({ word }) => word === "limit");
  const count = countOfLimit(nodes.slice(limitIndex + 1));
  if (limitIndex === -1) surround(nodes, "", " limit 1");
  else if (count[0]?.word === "all") count[0].text = "1";
  // This keeps the statement's parameters, and a limit of 0.
  else surround(count, " case when (", ") = 0 then 0 else 1 end");
  return printSql(nodes).texts.join("?");
});
