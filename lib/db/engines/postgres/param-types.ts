import {
  allNodes,
  branchesOf,
  comma,
  comparison,
  isName,
  namesIn,
  type SqlNode,
  splitAt,
  wordAt,
} from "../sql-tree.ts";
import { fitsInt64 } from "../statement.ts";
import { isConstant } from "./adapt-expressions.ts";

// A parameter reaches Postgres as text, and takes the type of whatever is beside it. So 4.5 beside
// an integer is an error, and 2 with nothing beside it is the text "2". To mean what it does on
// SQLite, such a value gets a cast. Where the neighbour's type will do, there is none: that keeps
// the neighbour's index in use, and lets 1 stand for true.

/** What the place of a `?` in a statement says about its type. */
export interface ParamPlace {
  /** The SQL beside it from which Postgres can take a type, if there is any. */
  typedBy?: string;
  /** Whether that is a column or a limit, and so can hold 64 bits. */
  isWide?: boolean;
  /** Whether no value may have a cast. On its way into a column, a fraction would be rounded. */
  refusesCast?: boolean;
  /** Whether it is part of a sum, a product or a joining of texts. */
  inArithmetic?: boolean;
  /** Whether it needs a type even if it is text, as in `? is null`. */
  isAlone?: boolean;
  /** What to write after it if it is text. */
  textSuffix?: string;
}

type ParamNode = SqlNode<ParamPlace>;

const arithmetic = /^[-+*/%]$/;
const bindsTighter = /^([-+*/%]|\|\|)$/;
const takesCondition = /^(where|having|on|and|or|not|when)$/;
const takesText = /^(i?like|escape)$/;

function besideNode(other: ParamNode | undefined): ParamPlace {
  if (!other) return {};
  const words = allNodes([other]).map(({ word }) => word);
  return { typedBy: words.join(" "), isWide: isName(other) };
}

/** The node before the operator at `index`, which may have `not` in front of it. */
const leftOf = (nodes: ParamNode[], index: number): ParamNode | undefined =>
  nodes[wordAt(nodes, index - 1) === "not" ? index - 2 : index - 1];

/** The place of the `?` at `index`, going by the operators on each side. */
function placeAmong(nodes: ParamNode[], index: number): ParamPlace {
  const [previous, next] = [wordAt(nodes, index - 1), wordAt(nodes, index + 1)];
  if (next === "::") return { typedBy: `:: ${wordAt(nodes, index + 2)}`, refusesCast: true };
  if (bindsTighter.test(previous) || bindsTighter.test(next)) {
    const other = nodes[bindsTighter.test(previous) ? index - 2 : index + 2];
    return { inArithmetic: true, isWide: other?.word === "?" };
  }
  if (takesText.test(previous)) return { typedBy: "like", refusesCast: true };
  if (previous === "limit" || previous === "offset") return { typedBy: "limit", isWide: true };
  if (comparison.test(previous) || previous === "between") {
    return besideNode(leftOf(nodes, index - 1));
  }
  if (previous === "from" && wordAt(nodes, index - 2) === "distinct") {
    return besideNode(nodes[index - (wordAt(nodes, index - 3) === "not" ? 5 : 4)]);
  }
  if (previous === "and" && wordAt(nodes, index - 3) === "between") {
    return besideNode(leftOf(nodes, index - 3));
  }
  if (comparison.test(next)) {
    return wordAt(nodes, index + 2) === "?" ? {} : besideNode(nodes[index + 2]);
  }
  if (next === "is") return { isAlone: true };
  const isOperand = /^(in|not|between|i?like)$/.test(next);
  return takesCondition.test(previous) && !isOperand ? { typedBy: "condition" } : {};
}

/** Gives the place to each item that is just a `?`. */
function markItems(items: ParamNode[][], place: ParamPlace): void {
  for (const [only, more] of items) if (only?.word === "?" && !more) only.mark = place;
}

/** Values of which one is chosen share a type. A constant has no type to share. */
function markAlternatives(items: ParamNode[][]): void {
  const other = items.find((item) => !isConstant(item));
  if (other) markItems(items, besideNode(other.at(-1)));
}

const intoColumn: ParamPlace = { typedBy: "column", refusesCast: true };

/** In `set a = ?, b = b * ?`, each parameter has the type of its column. */
function markAssignments(nodes: ParamNode[]): void {
  const [assignments = []] = splitAt(nodes, /^(from|where|returning)$/);
  for (const [target, , ...value] of splitAt(assignments, comma)) {
    const [column] = namesIn(target);
    const place = { ...intoColumn, typedBy: `set ${column}` };
    const usesOnlyTarget = value.every(
      (node) => node.word === "?" || arithmetic.test(node.word) || namesIn(node).at(-1) === column,
    );
    if (value.length === 1 || (usesOnlyTarget && value.some(isName))) {
      markItems(splitAt(value, arithmetic), place);
    }
  }
}

/** The rows or the select list of an insert. Each place has a type of its own. */
function markInserted(nodes: ParamNode[]): void {
  const [source = []] = splitAt(nodes, /^(from|where|on|returning)$/);
  const [, rows = []] = splitAt(source, /^values$/);
  const [, selected = []] = splitAt(source, /^select$/);
  const isCompound = nodes.some(({ word }) => /^(union|intersect|except)$/.test(word));
  const lists = [...rows.map((row) => row.inside ?? []), isCompound ? [] : selected];
  const places: ParamPlace[] = [];
  for (const list of lists) {
    for (const [index, item] of splitAt(list, comma).entries()) {
      places[index] ??= { ...intoColumn, typedBy: `column ${index}` };
      const isAliased = item.length === 3 && wordAt(item, 1) === "as";
      markItems([isAliased ? item.slice(0, 1) : item], places[index]);
    }
  }
}

/** Marks each `?` with its {@link ParamPlace}. */
export function markParams(nodes: ParamNode[]): void {
  for (const [index, node] of nodes.entries()) {
    const { word, inside } = node;
    if (word === "?") node.mark ??= placeAmong(nodes, index);
    else if (word === "set") markAssignments(nodes.slice(index + 1));
    else if (word === "insert") markInserted(nodes.slice(index + 1));
    if (!inside) continue;

    const previous = wordAt(nodes, index - 1);
    if (word === "case") markAlternatives(branchesOf(inside));
    else if (/^(coalesce|nullif)$/.test(previous)) markAlternatives(splitAt(inside, comma));
    else if (previous === "in") {
      markItems(splitAt(inside, comma), besideNode(leftOf(nodes, index - 1)));
    }
    markParams(inside);
  }
}

function integerSuffix(value: bigint, { typedBy, isWide, inArithmetic }: ParamPlace): string {
  if (!fitsInt64(value)) return "::numeric";
  const fitsInt32 = BigInt.asIntN(32, value) === value;
  if (typedBy && (fitsInt32 || isWide)) return "";
  // Functions such as `substr` take only 32 bits, which the product of two parameters may pass.
  return fitsInt32 && !(inArithmetic && isWide) ? "::integer" : "::bigint";
}

/** The cast to write after a parameter, or "" where it needs none. */
export function suffixFor(value: unknown, place: ParamPlace): string {
  if (place.refusesCast) return "";
  if (typeof value === "bigint") return integerSuffix(value, place);
  if (typeof value === "number") {
    return Number.isSafeInteger(value) ? integerSuffix(BigInt(value), place) : "::float8";
  }
  if (typeof value === "boolean" && !place.typedBy) {
    return place.inArithmetic ? "::integer" : "::boolean";
  }
  if (place.isAlone) return "::text";
  return typeof value === "string" ? (place.textSuffix ?? "") : "";
}
