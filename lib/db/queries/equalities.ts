import { comma, type SqlNode, splitAt, wordAt } from "../engines/sql-tree.ts";
import { isSubquery } from "./select-parts.ts";

// Finds what a condition demands, as far as `=` and `in` can say it. All else in the condition is
// taken to be true, so the result lets through every row that the condition does, and maybe more.

/** Says that one token has the value of one of some others. Each may be a column or a value. */
export interface Equality {
  subject: SqlNode;
  anyOf: SqlNode[];
}

/** A row passes if it meets all the equalities of at least one list. */
export type Alternatives = Equality[][];

const anyRow: Alternatives = [[]];
const noRow: Alternatives = [];

/** Each `or` multiplies the alternatives. One that would pass this number is taken to be true. */
const mostAlternatives = 64;

/** The demands of two conditions together. */
export function both(first: Alternatives, second: Alternatives): Alternatives {
  if (first.length * second.length > mostAlternatives) return first;
  return first.flatMap((some) => second.map((others) => [...some, ...others]));
}

/** Splits at each `and` that is not the one in `between … and …`. */
function termsOf(nodes: SqlNode[]): SqlNode[][] {
  const terms: SqlNode[][] = [[]];
  let openRanges = 0;
  for (const node of nodes) {
    if (node.word === "and" && openRanges === 0) {
      terms.push([]);
      continue;
    }
    if (node.word === "between") openRanges++;
    if (node.word === "and") openRanges--;
    terms.at(-1)?.push(node);
  }
  return terms;
}

function demandsOfTerm(term: SqlNode[]): Alternatives {
  const [left, , right] = term;
  if (left && term.length === 1) {
    // This is how Drizzle writes `inArray` of an empty list.
    if (left.word === "false") return noRow;
    return left.word === "(" && !isSubquery(left) ? demandsOf(left.inside ?? []) : anyRow;
  }
  if (!left || !right || term.length !== 3) return anyRow;

  const operator = wordAt(term, 1);
  if (operator === "=" || operator === "==") {
    const forwards = { subject: left, anyOf: [right] };
    return [[forwards, { subject: right, anyOf: [left] }]];
  }
  if (operator !== "in" || right.word !== "(") return anyRow;
  const items = splitAt(right.inside ?? [], comma);
  if (items.some((item) => item.length !== 1)) return anyRow;
  return [[{ subject: left, anyOf: items.flat() }]];
}

/** What a condition demands. */
export function demandsOf(condition: SqlNode[]): Alternatives {
  const alternatives = splitAt(condition, /^or$/).flatMap((branch) =>
    termsOf(branch).map(demandsOfTerm).reduce(both),
  );
  const demandsNothing = alternatives.some((equalities) => equalities.length === 0);
  return demandsNothing || alternatives.length > mostAlternatives ? anyRow : alternatives;
}

/** The equalities that hold whichever alternative does. */
export const commonTo = (alternatives: Alternatives): Equality[] =>
  (alternatives[0] ?? []).filter((equality) => alternatives.every((all) => all.includes(equality)));
