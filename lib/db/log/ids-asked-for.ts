import type { DocInfo } from "../documents/doc-info.ts";
import { allNodes, namesIn, parseSql, type SqlNode, wordAt } from "../engines/sql-tree.ts";
import { param, type Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { demandsOf, type Equality } from "../queries/equalities.ts";
import { readSelect, type SelectSource } from "../queries/select-parts.ts";

// Finds the documents that a query asks for by id, as in `where id = ?` or `where id in (…)`. It
// knows only a select with no other select in it, and says nothing where it is in doubt.

/** A parameter, by its place, or the SQL of a text. */
type IdInSql = number | string;

const mostIds = 200;

interface SelectIds {
  /** Each table that the select reads, in lower case, and the ids to which it is limited. */
  tables: Map<string, IdInSql[] | undefined>;
  aliases: string[];
  markCount: number;
}

const readIds = cachedBySql((sql): SelectIds | null => {
  const nodes = parseSql(sql);
  const tokens = allNodes(nodes);
  const marks = tokens.filter(({ text }) => text === "?");
  // SQLite's `x in name` and Postgres's `table name` read a table without a select.
  const startsQuery = ({ word }: SqlNode, index: number): boolean =>
    /^(select|table|values|;)$/.test(word) || (word === "in" && wordAt(tokens, index + 1) !== "(");
  const isOneSelect = wordAt(nodes, 0) === "select" && tokens.filter(startsQuery).length === 1;
  const parts = isOneSelect ? readSelect(nodes) : undefined;
  if (!parts?.hasPlainJoins) return null;
  const { sources, where } = parts;
  if (sources.length === 0 || !sources.every(({ table }) => /^\w+$/.test(table ?? ""))) return null;

  const limitsId = ({ alias }: SelectSource, { subject, anyOf }: Equality): boolean => {
    const [column, owner, ...more] = namesIn(subject).reverse();
    const isOwn = owner === undefined ? sources.length === 1 : owner === namesIn(alias)[0];
    const areValues = anyOf.every(({ text }) => text === "?" || text.startsWith("'"));
    return column === "id" && isOwn && more.length === 0 && areValues;
  };

  function idsOf(source: SelectSource): IdInSql[] | undefined {
    if (sources.some((other) => other !== source && other.table === source.table)) return undefined;
    const lists = demandsOf(where).map((all) => all.find((each) => limitsId(source, each))?.anyOf);
    const values = lists.flatMap((list) => list ?? []);
    if (lists.includes(undefined) || values.length === 0 || values.length > mostIds) {
      return undefined;
    }
    return values.map((value) => (value.text === "?" ? marks.indexOf(value) : value.text));
  }

  const tables = new Map(sources.map((source) => [source.table ?? "", idsOf(source)]));
  const aliases = sources.flatMap(({ alias }) => namesIn(alias));
  return { tables, aliases, markCount: marks.length };
});

/**
 * The only ids of a table that can bear on a query's answer, or undefined if any may. There are
 * none if the query has the table's name only as that of another document's field. `docs` are all
 * the documents that the query names.
 */
export function idsAskedFor(
  { sql, params }: Statement,
  info: DocInfo,
  docs: DocInfo[],
): Statement[] | undefined {
  const select = readIds(sql);
  if (select?.markCount !== params.length) return undefined;
  const docsRead = docs.filter(({ name }) => select.tables.has(name.toLowerCase()));
  // A source that is no document may be a keyword, with a table where its alias seems to be.
  if (docsRead.length !== select.tables.size) return undefined;

  const table = info.name.toLowerCase();
  if (!select.tables.has(table)) {
    const fields = docsRead.flatMap((doc) => doc.fields);
    const isField = fields.some(({ name }) => name.toLowerCase() === table);
    return isField && !select.aliases.includes(table) ? [] : undefined;
  }

  const ids = select.tables.get(table);
  // The engines differ in how they compare an id with anything but a text.
  const isText = (id: IdInSql): boolean =>
    typeof id === "string" || typeof params[id] === "string" || params[id] === null;
  if (!ids?.every(isText)) return undefined;
  return ids.map((id) => (typeof id === "string" ? { sql: id, params: [] } : param(params[id])));
}
