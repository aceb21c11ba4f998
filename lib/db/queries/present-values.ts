import { comma, comparison, isName, namesIn, splitAt } from "../engines/sql-tree.ts";
import { isQuery } from "./clauses.ts";
import { type MarkedNode, QueryValue } from "./marked-sql.ts";

// Proves, for the plainest SQL, that a value is never NULL. In any doubt the answer is no.

const operator = /^([-+*/%]|\|\|)$/;
const keepsPresence = /^(lower|upper|abs|round|length)$/;

function isConstant({ word, mark }: MarkedNode): boolean {
  if (!(mark instanceof QueryValue)) return /^(\.?\d|')/.test(word);
  return typeof mark.value === "string" || Number.isFinite(mark.value);
}

/** Whether an expression always has a value, given which of its columns do. */
export function isPresentIf(
  expression: MarkedNode[],
  hasValue: (column: MarkedNode) => boolean,
): boolean {
  const isPresent = (nodes: MarkedNode[]): boolean => isPresentIf(nodes, hasValue);
  function isOperandPresent([first, call, more]: MarkedNode[]): boolean {
    if (!first || more) return false;
    if (call) {
      if (call.text !== "(" || isQuery(call)) return false;
      const values = splitAt(call.inside ?? [], comma);
      if (first.word === "coalesce") return values.some(isPresent);
      return keepsPresence.test(first.word) && values.every(isPresent);
    }
    if (first.text === "(") return !isQuery(first) && isPresent(first.inside ?? []);
    return isName(first) ? hasValue(first) : isConstant(first);
  }

  // A minus sign has nothing before it.
  const operands = splitAt(expression, operator).filter((nodes) => nodes.length > 0);
  return operands.length > 0 && operands.every(isOperandPresent);
}

function isSameColumn(one: MarkedNode, other: MarkedNode): boolean {
  const [name, table] = namesIn(one).reverse();
  const [otherName, otherTable] = namesIn(other).reverse();
  return name === otherName && (!table || !otherTable || table === otherTable);
}

const failsOnNull = new RegExp(`${comparison.source}|^(between|in|i?like)$`);
const mayPassNull = /^(is|isnull|notnull|all)$/;

/** Whether a `where` clause lets through only rows that have a value in a column. */
export function requiresValue(where: MarkedNode[], column: MarkedNode): boolean {
  if (where.some(({ word }) => word === "or")) return false;
  return splitAt(where, /^and$/).some(([first, ...rest]) => {
    if (!first) return false;
    if (first.text === "(" && rest.length === 0) {
      return !isQuery(first) && requiresValue(first.inside ?? [], column);
    }
    if (!isSameColumn(first, column)) return false;
    const words = rest.map(({ word }) => word);
    if (words.join(" ") === "is not null") return true;
    return failsOnNull.test(words[0] ?? "") && !words.some((word) => mayPassNull.test(word));
  });
}
