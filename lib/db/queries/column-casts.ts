import { Column, SQL } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { allNodes, branchesOf, surround, wordAt } from "../engines/sql-tree.ts";
import { type MarkedNode, markSql, type PieceWriter } from "./marked-sql.ts";
import type { Stretch } from "./query-outline.ts";

// SQLite gives a type to each value, and Postgres to each expression. These casts make the two
// agree. They depend on the kinds of fields, which the engines do not know.
// Each is written as a comment, since a query is built before its engine is known.

const commented = (sql: string): string => sql && `/*postgres:${sql}*/`;

function cast(nodes: MarkedNode[], before: string, after: string): void {
  surround(nodes, commented(before), commented(after));
}

/** Turns the casts in some SQL from comments into code, or else removes them. */
export function settleCasts(sql: string, isWanted: boolean): string {
  if (!sql.includes("/*postgres:")) return sql;
  return sql.replace(/\/\*postgres:(.*?)\*\//g, isWanted ? "$1" : "");
}

/** The call of an aggregate whose name is at `index`, with its `filter` and `over` clauses. */
function callAt(nodes: MarkedNode[], index: number): MarkedNode[] {
  let end = index + 2;
  while (/^(filter|over)$/.test(wordAt(nodes, end))) end += 2;
  return nodes.slice(index, end);
}

/** Whether an expression is surely an integer. A parameter may not be. */
function isWhole(nodes: MarkedNode[], writer: PieceWriter): boolean {
  return nodes.every((node) => {
    const { mark, inside, word } = node;
    if (mark instanceof SQL.Aliased) return isWhole(markSql(mark.sql, writer).nodes, writer);
    if (mark instanceof Column) return /^(int|date)$/.test(fieldOfColumn(mark)?.kind ?? "");
    if (inside) return isWhole(word === "case" ? branchesOf(inside).flat() : inside, writer);
    return /^(\d+|[-+*/%,]|null|distinct|coalesce|nullif|abs|min|max|sum|count)$/.test(word);
  });
}

function castAggregate(
  nodes: MarkedNode[],
  index: number,
  divides: boolean,
  writer: PieceWriter,
): void {
  const name = wordAt(nodes, index);
  const inside = nodes[index + 1]?.inside ?? [];
  const argument = inside.slice(wordAt(inside, 0) === "distinct" ? 1 : 0);
  if (argument.length === 1 && isBoolean(argument, writer)) {
    cast(argument, "cast(", " as integer)");
    if (name === "min" || name === "max") cast(callAt(nodes, index), "cast(", " as boolean)");
  } else if (name === "sum" && divides && argument.length > 0 && isWhole(argument, writer)) {
    // Postgres adds integers up to a `numeric`, which it would divide as a fraction.
    cast(callAt(nodes, index), "cast(", " as bigint)");
  } else if (name === "avg" && isWhole(argument, writer)) {
    // The average of integers would be cut at 16 decimals, and then read as a different number.
    cast(argument, "(", `) * 1.${"0".repeat(30)}`);
  }
}

/** Whether an expression is a boolean field, its `min` or `max`, or an alias for one of those. */
function isBoolean(nodes: MarkedNode[], writer: PieceWriter): boolean {
  const [only, more] = allNodes(nodes).filter(({ word }) => !/^(min|max|\()$/.test(word));
  const mark = more ? undefined : only?.mark;
  if (mark instanceof SQL.Aliased) return isBoolean(markSql(mark.sql, writer).nodes, writer);
  return mark instanceof Column && fieldOfColumn(mark)?.kind === "boolean";
}

function castPatternSubject(nodes: MarkedNode[], likeIndex: number): void {
  const index = wordAt(nodes, likeIndex - 1) === "not" ? likeIndex - 2 : likeIndex - 1;
  const mark = /^[-+*/%]$/.test(wordAt(nodes, index - 1)) ? undefined : nodes[index]?.mark;
  if (mark instanceof Column && /^(int|bigint|date)$/.test(fieldOfColumn(mark)?.kind ?? "")) {
    cast(nodes.slice(index, index + 1), "cast(", " as text)");
  }
}

export function castColumns(stretches: Stretch[], writer: PieceWriter): void {
  const divides = stretches.some(({ nodes }) => nodes.some(({ word }) => word === "/"));
  for (const { nodes } of stretches) {
    for (const [index, { word }] of nodes.entries()) {
      if (word === "like" || word === "ilike") castPatternSubject(nodes, index);
      else if (/^(min|max|sum|avg)$/.test(word)) {
        castAggregate(nodes, index, divides, writer);
      }
    }
  }
}
