import type { EngineName } from "../engines/engine.ts";
import {
  allNodes,
  branchesOf,
  comma,
  isConstant,
  isName,
  namesIn,
  parseSql,
  printSql,
  splitAt,
  surround,
  wordAt,
} from "../engines/sql-tree.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { isQuery } from "./clauses.ts";
import { type MarkedNode, QueryValue } from "./marked-sql.ts";
import { outline, outputsOf, outwardFrom, type Select, type Stretch } from "./query-outline.ts";

// A whole number in a parameter is an integer, so that it stays exact and reads as "2" in a text.
// But a division in which a number from a parameter takes part keeps its fraction, as JavaScript's.

/** A number from a parameter, on its way into the value of an expression. */
interface Part {
  param: MarkedNode;
  /** Whether it is a whole number that only stands in for a column, as in `coalesce(age, ?)`. */
  isStandIn: boolean;
  isDivided: boolean;
}

const passesValueOn = /^(abs|sum|nullif|lag|lead|(first|last|nth)_value|floor|ceil|ceiling|trunc)$/;
const choosesValue = /^(coalesce|ifnull|min|max)$/;
const takesIntegers = /^(substr|substring|ntile)$/;
const endsProduct =
  /^([-+,|<>=!]+|and|or|not|when|then|else|as|is|in|between|i?like|on|by|asc|desc|nulls)$/;

const isFraction = ({ mark }: MarkedNode): boolean =>
  mark instanceof QueryValue && mark.value === "fraction";

/** The expressions behind a name, if it is a column of a subquery. */
function partsOfName(node: MarkedNode, select: Select): Part[] {
  const [name, table] = namesIn(node).reverse();
  const sources = outwardFrom(select).flatMap((outer) => outer.sources);
  return sources.flatMap((source) => {
    const selects = source.query?.selects ?? [];
    const index = outputsOf(selects[0]).findIndex((output) => output.name === name);
    // A lateral subquery is among the sources that it can itself refer to.
    if (index === -1 || (table && table !== source.name) || selects.includes(select)) return [];
    return selects.flatMap((inner) => partsOf(outputsOf(inner)[index]?.expression ?? [], inner));
  });
}

function partsOfChoice(choices: MarkedNode[][], select: Select): Part[] {
  const parts = choices.map((choice) => partsOf(choice, select));
  const hasColumn = choices.some((choice, index) => !parts[index]?.length && !isConstant(choice));
  return parts.flat().map((part) => {
    return hasColumn && !isFraction(part.param) ? { ...part, isStandIn: true } : part;
  });
}

function partsOfNode(nodes: MarkedNode[], index: number, select: Select): Part[] {
  const node = nodes[index] as MarkedNode;
  const { inside, word } = node;
  if (node.mark) return [{ param: node, isStandIn: false, isDivided: false }];
  if (!inside) return isName(node) && !nodes[index + 1]?.inside ? partsOfName(node, select) : [];
  if (word === "case") return partsOfChoice(branchesOf(inside), select);
  if (isQuery(node)) return partsOf(splitAt(inside, /^(from|where)$/)[0] ?? [], select);

  const call = isName(nodes[index - 1]) ? wordAt(nodes, index - 1) : "";
  const items = splitAt(inside, comma);
  if (choosesValue.test(call)) return partsOfChoice(items, select);
  return call === "" || passesValueOn.test(call) ? partsOf(items[0] ?? [], select) : [];
}

function partsOf(nodes: MarkedNode[], select: Select): Part[] {
  // A condition or a text is not a number, whatever is in it.
  if (nodes.some(({ word }) => /^([<>=!]+|\|\||is|in|between|i?like)$/.test(word))) return [];
  const parts = nodes.flatMap((_, index) => partsOfNode(nodes, index, select));
  const divides = nodes.some(({ word }) => word === "/");
  return divides ? parts.map((part) => ({ ...part, isDivided: true })) : parts;
}

/** Where SQLite drops a quotient's fraction, Postgres would round it or fail. */
function truncate(nodes: MarkedNode[], select: Select, type: string): void {
  if (partsOf(nodes, select).some(({ isDivided, isStandIn }) => isDivided && !isStandIn)) {
    surround(nodes, "cast(trunc(", `) as ${type})`);
  }
}

function truncateIntegers({ nodes, select, clause }: Stretch): void {
  if (/^(limit|offset)$/.test(clause.keyword)) truncate(nodes, select, "bigint");
  for (const [index, { inside = [] }] of nodes.entries()) {
    const call = wordAt(nodes, index - 1);
    if (call === "cast" && /^(int|integer|bigint)$/.test(wordAt(inside, inside.length - 1))) {
      truncate(inside.slice(0, -2), select, "bigint");
    } else if (takesIntegers.test(call)) {
      for (const item of splitAt(inside, comma)) truncate(item, select, "integer");
    }
  }
}

/** Whether an operator is in `set a = a / ?`, which Postgres works out in the column's type. */
function updatesItself(operator: MarkedNode, { clause }: Stretch): boolean {
  if (clause.keyword !== "set") return false;
  const assignments = splitAt(clause.nodes, comma).map(allNodes);
  const [target, , ...value] = assignments.find((nodes) => nodes.includes(operator)) ?? [];
  const isTarget = (node: MarkedNode): boolean => namesIn(node).at(-1) === namesIn(target)[0];
  const isPlain = (node: MarkedNode): boolean => /^([-+*/%?(]|\d+)$/.test(node.word);
  return value.some(isTarget) && value.every((node) => isPlain(node) || isTarget(node));
}

function adaptProduct(product: MarkedNode[], stretch: Stretch, engine: EngineName): void {
  const { select } = stretch;
  for (const [index, node] of product.entries()) {
    if (node.word !== "/" && node.word !== "%") continue;
    if (engine === "postgres" && updatesItself(node, stretch)) continue;
    const left = product.slice(0, index);
    const [right = []] = splitAt(product.slice(index + 1), /^[*/%]$/);
    if (node.word === "%") {
      if (engine === "postgres") for (const side of [left, right]) truncate(side, select, "bigint");
      continue;
    }
    const parts = [...partsOf(left, select), ...partsOf(right, select)];
    if (parts.some(({ isStandIn }) => !isStandIn)) node.before = "* cast(1 as double precision) ";
    // On Postgres, a stand-in has the type of its column, which may hold fractions.
    else if (engine === "sqlite") for (const { param } of parts) param.after = " * 1.0";
  }
}

/** A minus that is a sign, as in `a / -?`, does not end a product. */
function productsIn(nodes: MarkedNode[]): MarkedNode[][] {
  const isSign = (node: MarkedNode, index: number): boolean =>
    node.word === "-" && /^[*/%]$/.test(wordAt(nodes, index - 1));
  const withoutSigns = nodes.filter((node, index) => !isSign(node, index));
  return splitAt(withoutSigns, endsProduct);
}

/** The key is the engine, a letter for each parameter, and the SQL, with a space between each. */
const adaptDivisions = cachedBySql((key) => {
  const [engine = "", letters = ""] = key.split(" ", 2);
  const statement = parseSql<never>(key.slice(engine.length + letters.length + 2)) as MarkedNode[];
  const params = allNodes(statement).filter(({ word }) => word === "?");
  for (const [index, param] of params.entries()) {
    const kind = { w: "whole", f: "fraction" }[letters.charAt(index)];
    if (kind) param.mark = new QueryValue(kind, undefined);
  }
  for (const stretch of outline({ nodes: statement, mentions: [] })) {
    for (const product of productsIn(stretch.nodes)) {
      adaptProduct(product, stretch, engine as EngineName);
    }
    if (engine === "postgres") truncateIntegers(stretch);
  }
  return printSql(statement).texts.join("?");
});

const letterOf = (value: unknown): string =>
  typeof value !== "number" ? "-" : Number.isSafeInteger(value) ? "w" : "f";

/** A statement's SQL, in which each division with a number from a parameter keeps its fraction. */
export function keepFractions({ sql, params }: Statement, engine: EngineName): string {
  if (!sql.includes("/") || !params.some((value) => typeof value === "number")) return sql;
  return adaptDivisions(`${engine} ${params.map(letterOf).join("")} ${sql}`);
}
