import { comma, isName, namesIn, parseSql, printSql, splitAt, surround } from "../sql-tree.ts";
import { cachedBySql } from "../statement-cache.ts";

// A table's past is a union. SQLite can take its order from an index, and so stop at a `limit`, but
// only if the query selects each column that it is ordered by.

const prefix = "_bothy_order_";

/** A select that also gives the columns of its `order by`, and their names. They come last. */
export const withOrderColumns = cachedBySql((sql): { sql: string; added: string[] } => {
  const nodes = parseSql(sql);
  const [, select, another] = splitAt(nodes, /^select$/);
  // Another column could change which rows these give.
  const isPlain = !nodes.some(({ word }) => /^(distinct|group|values|;)$/.test(word));
  if (!select || another || !isPlain) return { sql, added: [] };

  const [outputs = []] = splitAt(select, /^(from|where|order)$/);
  const [, order = []] = splitAt(select, /^by$/);
  const [terms = [], limit] = splitAt(order, /^limit$/);
  // A name with no table may be that of an output.
  const lastTokens = splitAt(outputs, comma).map((output) => output.at(-1));
  const outputNames = lastTokens.map((token) => namesIn(token).at(-1));
  // SQLite also takes 'text' and [text] for a name.
  const hasOddName = lastTokens.some((token) => /^['[]/.test(token?.text ?? ""));
  const mayBeOutput = (name?: string): boolean => hasOddName || outputNames.includes(name);
  const columns = splitAt(terms, comma).flatMap(([first, next]) => {
    const [name, afterDot] = namesIn(first);
    const isColumn = isName(first) && /^(asc|desc|nulls|)$/.test(next?.word ?? "");
    return first && isColumn && (afterDot || !mayBeOutput(name)) ? [first.text] : [];
  });
  if (!limit || columns.length === 0) return { sql, added: [] };

  const added = columns.map((_, index) => prefix + index);
  surround(outputs, "", columns.map((column, index) => `, ${column} as ${added[index]}`).join(""));
  return { sql: printSql(nodes).texts.join("?"), added };
});
