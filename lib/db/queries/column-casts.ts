import { Column, SQL } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { allNodes, branchesOf, isName, splitAt, surround, wordAt } from "../engines/sql-tree.ts";
import { clausesIn, isQuery } from "./clauses.ts";
import { type MarkedNode, markSql, type PieceWriter, QueryValue } from "./marked-sql.ts";
import type { Stretch } from "./query-outline.ts";

// SQLite gives a type to each value, and Postgres to each expression. These casts make the two
// agree. They depend on the kinds of fields, which the engines do not know.

const passesValueOn = /^(coalesce|nullif|abs|min|max|lag|lead|distinct)$/;

/**
 * Where an expression's value can come from: the kinds of fields, "name" for a column in plain
 * text, "sum" for a sum of columns, and "number" for a parameter that is not a bigint.
 */
function originsOf(nodes: MarkedNode[], writer: PieceWriter): string[] {
  return nodes.flatMap((node, index) => {
    const { mark, inside, word } = node;
    if (mark instanceof Column) return fieldOfColumn(mark)?.kind ?? [];
    if (mark instanceof SQL.Aliased) return originsOf(markSql(mark.sql, writer).nodes, writer);
    if (mark instanceof QueryValue) return typeof mark.value === "bigint" ? [] : "number";
    if (!inside) return isName(node) && !nodes[index + 1]?.inside ? "name" : [];
    if (word === "case") return originsOf(branchesOf(inside).flat(), writer);
    if (isQuery(node)) {
      const list = clausesIn(inside).find(({ keyword }) => keyword === "select");
      return originsOf(splitAt(list?.nodes ?? [], /^as$/)[0] ?? [], writer);
    }

    const previous = nodes[index - 1];
    const call = isName(previous) ? wordAt(nodes, index - 1) : "";
    if (call === "count") return "int";
    if (call !== "" && call !== "sum" && !passesValueOn.test(call)) return [];
    const origins = originsOf(inside, writer);
    return call === "sum"
      ? origins.map((kind) => kind.replace(/^(int|date|boolean|name)$/, "sum"))
      : origins;
  });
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
    return /^(\d+|[-+*/%,]|null|distinct|coalesce|abs|min|max|sum|count)$/.test(word);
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
    surround(argument, "cast(", " as integer)");
    if (name === "min" || name === "max") surround(callAt(nodes, index), "(", " = 1)");
  } else if (name === "sum" && divides && argument.length > 0 && isWhole(argument, writer)) {
    // Postgres adds integers up to a `numeric`, which it would divide as a fraction.
    surround(callAt(nodes, index), "cast(", " as bigint)");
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
    surround(nodes.slice(index, index + 1), "cast(", " as text)");
  }
}

const betweenProducts = /^([-+,|<>=!]+|and|or|not|when|then|else|as|is|in|between|i?like|on|by)$/;

/**
 * A whole number in a parameter is an integer, but beside a fraction, a bigint or a sum it takes
 * their type on Postgres, so that `sum(cents) / ?` keeps its remainder. This keeps it on both.
 */
function keepRemainders(nodes: MarkedNode[], writer: PieceWriter): void {
  for (const product of splitAt(nodes, betweenProducts)) {
    for (const [index, node] of product.entries()) {
      if (node.word !== "/") continue;
      const [divisor = []] = splitAt(product.slice(index + 1), /^[*/%]$/);
      const origins = originsOf([...product.slice(0, index + 1), ...divisor], writer);
      const hasFraction = origins.some((kind) => /^(float|bigint|sum)$/.test(kind));
      if (hasFraction && origins.includes("number")) node.before = "* 1.0 ";
    }
  }
}

export function castColumns(stretches: Stretch[], writer: PieceWriter): void {
  const dividing = stretches.filter(({ nodes }) => nodes.some(({ word }) => word === "/"));
  for (const { nodes } of dividing) keepRemainders(nodes, writer);
  for (const { nodes } of stretches) {
    for (const [index, { word }] of nodes.entries()) {
      if (word === "like" || word === "ilike") castPatternSubject(nodes, index);
      else if (/^(min|max|sum|avg)$/.test(word)) {
        castAggregate(nodes, index, dividing.length > 0, writer);
      }
    }
  }
}
