import { Column, SQL, StringChunk } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { allNodes, surround, wordAt } from "../engines/sql-tree.ts";
import type { MarkedNode } from "./marked-sql.ts";
import type { Stretch } from "./query-outline.ts";

// Casts that change nothing on SQLite, and make Postgres do as SQLite does. They depend on the
// kinds of fields, which the engines do not know.

/** The kind of a column, or of an alias for a column, its `min` or `max`, or a count. */
function kindOfPiece(piece: unknown): string {
  if (piece instanceof Column) return fieldOfColumn(piece)?.kind ?? "";
  if (piece instanceof SQL.Aliased) return kindOfPiece(piece.sql);
  if (!(piece instanceof SQL)) return "";
  const shape = piece.queryChunks.map((c) => (c instanceof StringChunk ? c.value.join("") : "_"));
  if (/^count\([^()]*\)$/.test(shape.join(""))) return "int";
  const keepsKind = /^(_|(min|max)\(_\))$/.test(shape.join(""));
  return keepsKind ? kindOfPiece(piece.queryChunks[shape.indexOf("_")]) : "";
}

const kindOf = (node: MarkedNode | undefined): string => kindOfPiece(node?.mark);

const isWhole = (nodes: MarkedNode[]): boolean =>
  allNodes(nodes).every(
    (node) => /^(int|date)$/.test(kindOf(node)) || /^(\d+|[-+*/%(,]|coalesce|abs)$/.test(node.word),
  );

/** The call of an aggregate whose name is at `index`, with its `filter` and `over` clauses. */
function callAt(nodes: MarkedNode[], index: number): MarkedNode[] {
  let end = index + 2;
  while (/^(filter|over)$/.test(wordAt(nodes, end))) end += 2;
  return nodes.slice(index, end);
}

function castAggregate(nodes: MarkedNode[], index: number, divides: boolean): void {
  const name = wordAt(nodes, index);
  const inside = nodes[index + 1]?.inside ?? [];
  const argument = inside.slice(wordAt(inside, 0) === "distinct" ? 1 : 0);
  if (argument.length === 1 && kindOf(argument[0]) === "boolean") {
    surround(argument, "cast(", " as integer)");
    if (name === "min" || name === "max") surround(callAt(nodes, index), "(", " = 1)");
  } else if (name === "sum" && divides && argument.length > 0 && isWhole(argument)) {
    // Postgres adds integers up to a `numeric`, which it would divide as a fraction.
    surround(callAt(nodes, index), "cast(", " as bigint)");
  }
}

function castPatternSubject(nodes: MarkedNode[], likeIndex: number): void {
  const index = wordAt(nodes, likeIndex - 1) === "not" ? likeIndex - 2 : likeIndex - 1;
  const isWholeSubject = !/^[-+*/%]$/.test(wordAt(nodes, index - 1));
  if (isWholeSubject && /^(int|bigint|date)$/.test(kindOf(nodes[index]))) {
    surround(nodes.slice(index, index + 1), "cast(", " as text)");
  }
}

export function castColumns(stretches: Stretch[]): void {
  const divides = stretches.some(({ nodes }) => nodes.some(({ word }) => word === "/"));
  for (const { nodes } of stretches) {
    for (const [index, { word }] of nodes.entries()) {
      if (word === "like" || word === "ilike") castPatternSubject(nodes, index);
      else if (/^(min|max|sum|avg)$/.test(word)) castAggregate(nodes, index, divides);
    }
  }
}
