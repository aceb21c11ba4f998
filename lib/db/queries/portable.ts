import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import { isName, parseSql, type SqlNode, wordAt } from "../engines/sql-tree.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { withoutLongLists } from "./long-list.ts";
import { outline } from "./query-outline.ts";

// A statement is portable if it uses only documents, and only SQL that both engines have. Any other
// was written for one engine, or for columns of unknown types, and must keep that engine's meaning.

const anyOf = (...lists: string[]): RegExp =>
  new RegExp(`^(${lists.join(" ").replaceAll(" ", "|")})$`);

const startsQuery = anyOf("select with insert update delete values explain");

/** The functions that both engines have, and the keywords that a bracket may follow. */
const takesBracket = anyOf(
  "count sum avg min max string_agg coalesce nullif cast",
  "row_number rank dense_rank percent_rank cume_dist ntile lag lead",
  "first_value last_value nth_value",
  "abs sign round trunc floor ceil ceiling mod pow power sqrt exp ln log log10 pi random",
  "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh degrees radians",
  "length octet_length lower upper trim ltrim rtrim replace substr substring concat concat_ws",
  "select distinct all from join on using where by having limit offset as over filter values set",
  "and or not in is exists between like ilike escape when then else conflict returning",
);

const sharedTypes = anyOf("text varchar int integer bigint real float double numeric decimal");
const onlyInPostgres = anyOf(
  String.raw`:: ->>? [[@#^~] array lateral similar current_date current_time\w*`,
);

function isSharedCall(name: string, inside: SqlNode[]): boolean {
  if (name === "trunc") return !inside.some(({ word }) => word === ",");
  if (name !== "cast") return takesBracket.test(name);
  return sharedTypes.test(wordAt(inside, inside.findLastIndex(({ word }) => word === "as") + 1));
}

function isShared(node: SqlNode, index: number, nodes: SqlNode[]): boolean {
  const [previous, next] = [wordAt(nodes, index - 1), nodes[index + 1]];
  if (onlyInPostgres.test(node.word) || (previous === "distinct" && node.word === "on"))
    return false;
  if (!isName(node) || !next || previous === "as") return true;
  if (next.word === "(") return isSharedCall(node.word, next.inside ?? []);
  // As in `date '2024-01-01'`, or `delete from a using b`.
  return node.word !== "using" && (!next.word.startsWith("'") || takesBracket.test(node.word));
}

/** A subquery of the library's, such as a search, is fit for its engine whatever is around it. */
function blankLibrarySql(nodes: SqlNode[]): void {
  for (const [index, node] of nodes.entries()) {
    if (!node.inside) continue;
    if (wordAt(nodes, index + 1) === "_bothy_found") node.inside = parseSql("select 1");
    else blankLibrarySql(node.inside);
  }
}

/** The tables of a statement, or null if some of its SQL is only for Postgres. */
const tablesOf = cachedBySql((sql): string[] | null => {
  const statement = parseSql<never>(withoutLongLists(sql));
  if (!startsQuery.test(wordAt(statement, 0))) return null;
  blankLibrarySql(statement);
  const tables = new Set<string>();
  for (const { nodes, clause, select } of outline({ nodes: statement, mentions: [] })) {
    // After `into`, a name before a bracket is the table's.
    if (clause.keyword !== "into" && !nodes.every(isShared)) return null;
    for (const { table } of select.sources) if (table) tables.add(table);
  }
  return [...tables];
});

const documentsByName = new WeakMap<object, Map<string, DocInfo>>();

/** The documents that a statement uses, or undefined if it is not portable. */
export function documentsIfPortable(
  sql: string,
  schema: Record<string, unknown>,
): DocInfo[] | undefined {
  let byName = documentsByName.get(schema);
  if (!byName) {
    const all = documentsOf(schema).map(infoOf);
    byName = new Map(all.map((info) => [info.name.toLowerCase(), info]));
    documentsByName.set(schema, byName);
  }
  const documents = tablesOf(sql)?.map((table) => byName.get(table));
  return documents?.every((info) => info !== undefined) ? documents : undefined;
}
