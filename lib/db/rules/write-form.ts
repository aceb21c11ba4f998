import { keywordsOf } from "../engines/sql-text.ts";
import {
  allNodes,
  isName,
  namesIn,
  parseSql,
  printSql,
  type SqlNode,
  wordAt,
} from "../engines/sql-tree.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import type { WriteKind } from "../store/access.ts";

// Reads just enough of a statement that is no plain read to find which table it writes to, and
// where a condition and a RETURNING can be added. Any form that it does not know has a `problem`.

/** A stretch of the statement, and how many of its parameters are in it. */
interface WriteClause {
  sql: string;
  paramCount: number;
}

/** Up to the WHERE of an update or delete; the condition; the RETURNING list; what follows. */
type Clauses<Each> = [head: Each, where: Each, returning: Each, tail: Each];

export interface WriteForm {
  kind: WriteKind;
  /** The table's name, in lower case. */
  table: string;
  /** The name by which the statement refers to that table's row, as SQL. */
  rowName: string;
  /** Whether the row has the table's own name, and no other table is beside it. */
  isAlone: boolean;
  /** Whether it deletes the rows that are in its way, as SQLite's REPLACE does. */
  replaces: boolean;
  clauses: Clauses<WriteClause>;
}

/** A select that merely has a word such as `update` in it has neither key. */
export type StatementForm = { write?: WriteForm; problem?: string };

const writeVerb = /^(insert|replace|update|delete|merge)$/;

function clauseOf(nodes: SqlNode[]): WriteClause {
  const { texts, params } = printSql(nodes);
  return { sql: texts.join("?"), paramCount: params.length };
}

/** The nodes before the first of some keywords, and those from it on. */
function cutBefore(nodes: SqlNode[], keyword: RegExp): [SqlNode[], SqlNode[]] {
  const index = nodes.findIndex(({ word }) => keyword.test(word));
  return index < 0 ? [nodes, []] : [nodes.slice(0, index), nodes.slice(index)];
}

function clausesOf(nodes: SqlNode[], isInsert: boolean): WriteForm["clauses"] {
  // In an insert, WHERE, ORDER BY and LIMIT belong to its select or its ON CONFLICT.
  const [body, tail] = isInsert ? [nodes, []] : cutBefore(nodes, /^(order|limit)$/);
  const [write, returning] = cutBefore(body, /^returning$/);
  const [head, where] = isInsert ? [write, []] : cutBefore(write, /^where$/);
  return [clauseOf(head), clauseOf(where.slice(1)), clauseOf(returning.slice(1)), clauseOf(tail)];
}

/** `start` is the place of the verb. */
function readWrite(nodes: SqlNode[], start: number): StatementForm {
  const verb = wordAt(nodes, start);
  let at = start + 1;
  const onConflict = wordAt(nodes, at) === "or" ? wordAt(nodes, at + 1) : undefined;
  if (onConflict) at += 2;
  if (/^(into|from)$/.test(wordAt(nodes, at))) at++;
  if (wordAt(nodes, at) === "only") at++;

  const target = nodes[at];
  const table = namesIn(target).at(-1);
  if (!target || !table) return { problem: "its table is not written as a plain or quoted name" };
  if (wordAt(nodes, at + 1) === "*") at++;

  const isInsert = verb === "insert" || verb === "replace";
  const hasAs = wordAt(nodes, at + 1) === "as";
  const next = nodes[at + (hasAs ? 2 : 1)];
  const isKeyword = /^(set|where|using|returning|indexed|not|order|limit)$/.test(next?.word ?? "");
  const alias = hasAs || (!isInsert && isName(next) && !isKeyword) ? next : undefined;
  const rest = nodes.slice(at + 1);
  const hasOthers = rest.some(({ word }) => word === "from" || word === "using");
  const mayUpdate = rest.some(
    ({ word }, index) => word === "do" && wordAt(rest, index + 1) === "update",
  );

  const insertKind = mayUpdate ? "upsert" : "insert";
  const write: WriteForm = {
    kind: isInsert ? insertKind : (verb as WriteKind),
    table,
    rowName: (alias ?? target).text,
    isAlone: !alias && !hasOthers,
    replaces: verb === "replace" || onConflict === "replace",
    clauses: clausesOf(nodes, isInsert),
  };
  return { write };
}

/** Whether there is more to the text than one statement. */
export const hasSeveralStatements = (sql: string): boolean =>
  sql.includes(";") && /;\s*[^\s;]/.test(keywordsOf(sql));

/** The place of the word that says what a statement does, after any `with` clause. */
function placeOfVerb(nodes: SqlNode[]): number {
  if (wordAt(nodes, 0) !== "with") return 0;
  // The clause ends with a bracket. Before that, `replace` or `merge` could be an item's name.
  const isVerb = ({ word }: SqlNode): boolean => writeVerb.test(word) || word === "select";
  return nodes.findIndex((node, index) => isVerb(node) && wordAt(nodes, index - 1) === "(");
}

export const formOf = cachedBySql((sql): StatementForm => {
  const nodes = parseSql(sql).filter(({ word }) => word !== ";");
  const isInnerWrite = ({ inside }: SqlNode, index: number, all: SqlNode[]): boolean =>
    inside !== undefined &&
    /^(as|materialized)$/.test(wordAt(all, index - 1)) &&
    writeVerb.test(wordAt(inside, placeOfVerb(inside)));
  if (allNodes(nodes).some(isInnerWrite)) return { problem: "it has a write inside its WITH" };

  const start = placeOfVerb(nodes);
  const verb = wordAt(nodes, start);
  if (verb === "select" && !nodes.some(({ word }) => word === "into")) return {};
  if (writeVerb.test(verb) && verb !== "merge") return readWrite(nodes, start);
  return { problem: "it is not a plain SELECT, INSERT, UPDATE or DELETE" };
});

/** A write's clauses, each with its own parameters. */
export function splitWrite(
  { clauses }: WriteForm,
  params: Statement["params"],
): Clauses<Statement> {
  let used = 0;
  return clauses.map(({ sql, paramCount }) => {
    used += paramCount;
    return { sql, params: params.slice(used - paramCount, used) };
  }) as unknown as Clauses<Statement>;
}
