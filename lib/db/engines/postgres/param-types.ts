import type { TableFields } from "../engine.ts";
import {
  allNodes,
  branchesOf,
  comma,
  comparison,
  isConstant,
  isName,
  namesIn,
  type SqlNode,
  splitAt,
  wordAt,
} from "../sql-tree.ts";
import { fitsInt64 } from "../statement.ts";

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
  /** The name from which that has its type, or true if it is surely text. */
  textFrom?: string[] | true;
  /** Whether no value may have a cast. On its way into a column, a fraction would be rounded. */
  refusesCast?: boolean;
  /** Whether it is part of a sum, or a product. */
  inArithmetic?: boolean;
  /** Whether 64 bits would be refused, as by `substr` or in a step of a recursive query. */
  isNarrow?: boolean;
  /** The expression around it, where nothing simpler says what type Postgres will give it. */
  within?: string;
  /** Whether it needs a type even if it is text, as in `? is null`. */
  isAlone?: boolean;
  /** What to write after it if it is text. */
  textSuffix?: string;
}

/** What the names in a statement can stand for. */
interface NamesInUse {
  documents: TableFields[];
  /** The names after `as`, which may hide a field's. */
  aliases: Set<string>;
}

type ParamNode = SqlNode<ParamPlace>;

const arithmetic = /^[-+*/%]$/;
const takesCondition = /^(where|having|on|and|or|not|when)$/;
const startsOperand = /^(select|distinct|where|having|on|by|and|or|not|when|then|else|between)$/;
const takesText = /^(i?like|escape)$/;

const takesNarrow = /^(substr|substring|round|ntile|lag|lead|nth_value)$/;
const givesText = /^(lower|upper|[lr]?trim|replace|substr|substring|concat|concat_ws|string_agg)$/;
const passesTypeOn = /^(coalesce|nullif|min|max)$/;
const joinsOperand = /^([-+*/%]|\|\|)$/;

const textOf = (nodes: ParamNode[]): string =>
  allNodes(nodes)
    .map(({ text }) => text)
    .join(" ");

/** The operand that has the node at `index` at one end, and goes on in the direction of `step`. */
function operandAt(nodes: ParamNode[], index: number, step: 1 | -1): ParamNode[] {
  const isJoined = (at: number): boolean =>
    joinsOperand.test(wordAt(nodes, at)) ||
    joinsOperand.test(wordAt(nodes, at + 1)) ||
    (wordAt(nodes, at + 1) === "(" && isName(nodes[at]) && !startsOperand.test(wordAt(nodes, at)));
  let [start, end] = [index, index];
  while (step < 0 && start > 0 && isJoined(start - 1)) start--;
  while (step > 0 && end < nodes.length && isJoined(end)) end++;
  return index < 0 ? [] : nodes.slice(start, end + 1);
}

function textSource(operand: ParamNode[]): ParamPlace["textFrom"] {
  const [first, second] = operand;
  if (!first) return undefined;
  if (first.word.startsWith("'") || operand.some(({ word }) => word === "||")) return true;
  const inside = (operand.length === 1 ? first : second)?.inside;
  if (!inside) return operand.length === 1 ? namesIn(first) : undefined;
  if (givesText.test(first.word) || textOf(inside.slice(-2)) === "as text") return true;
  const hasFirstType = first.word === "(" || passesTypeOn.test(first.word);
  return hasFirstType ? textSource(splitAt(inside, comma)[0] ?? []) : undefined;
}

function beside(operand: ParamNode[]): ParamPlace {
  if (operand.length === 0) return {};
  const isWide = operand.length === 1 && isName(operand[0]);
  return { typedBy: textOf(operand), isWide, textFrom: textSource(operand) };
}

/** The operand before the operator at `index`, which may have `not` in front of it. */
const leftOf = (nodes: ParamNode[], index: number): ParamNode[] =>
  operandAt(nodes, wordAt(nodes, index - 1) === "not" ? index - 2 : index - 1, -1);

/** The place of the `?` at `index`, going by the operators on each side. */
function placeAmong(nodes: ParamNode[], index: number): ParamPlace {
  const [previous, next] = [wordAt(nodes, index - 1), wordAt(nodes, index + 1)];
  if (arithmetic.test(previous) || arithmetic.test(next)) return { inArithmetic: true };
  if (previous === "||" || next === "||") return { typedBy: "||", refusesCast: true };
  // A `float8` would keep only 15 digits on its way into a `numeric`.
  if (next === "as" && /^(numeric|decimal)$/.test(wordAt(nodes, index + 2))) {
    return { typedBy: "numeric", refusesCast: true };
  }
  if (takesText.test(previous)) return { typedBy: "like", refusesCast: true };
  if (previous === "limit" || previous === "offset") return { typedBy: "limit", isWide: true };
  if (comparison.test(previous) || previous === "between") {
    return beside(leftOf(nodes, index - 1));
  }
  if (previous === "from" && wordAt(nodes, index - 2) === "distinct") {
    return beside(leftOf(nodes, index - (wordAt(nodes, index - 3) === "not" ? 4 : 3)));
  }
  if (previous === "and" && wordAt(nodes, index - 3) === "between") {
    return beside(leftOf(nodes, index - 3));
  }
  if (comparison.test(next)) {
    return wordAt(nodes, index + 2) === "?" ? {} : beside(operandAt(nodes, index + 2, 1));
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
  if (other) markItems(items, beside(other));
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

/** In `(a, b) = (?, ?)`, each parameter is beside the item in the same position. */
function markRow(row: ParamNode[], other: ParamNode[]): void {
  const isRow = other.length === 1 && other[0]?.word === "(";
  const others = isRow ? splitAt(other[0]?.inside ?? [], comma) : [other];
  for (const [index, item] of splitAt(row, comma).entries()) {
    const neighbour = others[index] ?? [];
    if (!isConstant(neighbour)) markItems([item], beside(neighbour));
  }
}

function markGroup(nodes: ParamNode[], index: number, inside: ParamNode[]): void {
  const [previous, next] = [wordAt(nodes, index - 1), wordAt(nodes, index + 1)];
  if (wordAt(nodes, index) === "case") {
    markAlternatives(branchesOf(inside));
    const [subject = [], ...whens] = splitAt(inside, /^when$/);
    const compared = whens.map((when) => splitAt(when, /^then$/)[0] ?? []);
    if (!isConstant(subject)) markItems(compared, beside(subject));
  } else if (/^(coalesce|nullif)$/.test(previous)) markAlternatives(splitAt(inside, comma));
  else if (previous === "in") {
    const left = leftOf(nodes, index - 1);
    markItems(splitAt(inside, comma), beside(left));
    for (const row of inside) if (row.word === "(") markRow(row.inside ?? [], left);
  } else if (comparison.test(previous) && !joinsOperand.test(next)) {
    markRow(inside, leftOf(nodes, index - 1));
  } else if (comparison.test(next) && operandAt(nodes, index, -1).length === 1) {
    markRow(inside, operandAt(nodes, index + 2, 1));
  }
}

/** The sum or the call that the `?` at `index` is a part of. */
function expressionAround(nodes: ParamNode[], index: number, call: string): string {
  const [before, after] = [operandAt(nodes, index, -1), operandAt(nodes, index, 1)];
  if (before.length + after.length > 2) return `${textOf(before)} ${textOf(after)}`;
  // A long list is cut short, or the time for it would grow with its square.
  const isInCall = call !== "" && wordAt(nodes, 0) !== "select";
  return isInCall ? `${call} ${index} ${textOf(nodes.slice(0, 20))}` : "";
}

/** Marks each `?` with its {@link ParamPlace}. `call` is the name before the nodes' bracket. */
export function markParams(nodes: ParamNode[], call = "", isNarrow = false): void {
  for (const [index, node] of nodes.entries()) {
    const { word, inside } = node;
    if (word === "?" && !node.mark) {
      const place = placeAmong(nodes, index);
      const within = place.typedBy ? undefined : expressionAround(nodes, index, call);
      node.mark = { ...place, isNarrow, within };
    } else if (word === "set") markAssignments(nodes.slice(index + 1));
    else if (word === "insert") markInserted(nodes.slice(index + 1));
    if (!inside) continue;

    markGroup(nodes, index, inside);
    const previous = wordAt(nodes, index - 1);
    const name = isName(nodes[index - 1]) && !startsOperand.test(previous) ? previous : "";
    const isStep = previous === "as" && wordAt(nodes, 1) === "recursive";
    markParams(inside, word === "case" ? word : name, isNarrow || isStep || takesNarrow.test(name));
  }
}

/** Whether a place is beside text, going by the fields that have the name beside it. */
function isBesideText({ textFrom }: ParamPlace, { documents, aliases }: NamesInUse): boolean {
  if (!Array.isArray(textFrom)) return textFrom === true;
  const [name = "", table] = textFrom.toReversed();
  const named = documents.filter((info) => info.name.toLowerCase() === table);
  if (named.length === 0 && aliases.has(name)) return false;
  const fields = (named.length > 0 ? named : documents)
    .flatMap((info) => info.fields)
    .filter((field) => field.name.toLowerCase() === name);
  return fields.length > 0 && fields.every(({ kind }) => /^(text|json|set)$/.test(kind));
}

function integerSuffix(value: bigint, place: ParamPlace): string {
  const { typedBy, isWide, inArithmetic, isNarrow } = place;
  if (!fitsInt64(value)) return "::numeric";
  const fitsInt32 = BigInt.asIntN(32, value) === value;
  if (typedBy && (fitsInt32 || isWide)) return "";
  // A product of small integers may pass 32 bits.
  return fitsInt32 && (isNarrow || !inArithmetic) ? "::integer" : "::bigint";
}

function numberSuffix(value: number | bigint, place: ParamPlace): string {
  const isInteger = typeof value === "bigint" || Number.isSafeInteger(value);
  return isInteger ? integerSuffix(BigInt(value), place) : "::float8";
}

/** The cast to write after a parameter, or "" where it needs none. */
export function suffixFor(value: unknown, place: ParamPlace, names: NamesInUse): string {
  if (place.refusesCast) return "";
  if (typeof value === "number" || typeof value === "bigint") {
    const suffix = numberSuffix(value, place);
    return suffix && isBesideText(place, names) ? "" : suffix;
  }
  if (typeof value === "boolean" && !place.typedBy) {
    return place.inArithmetic ? "::integer" : "::boolean";
  }
  if (place.isAlone) return "::text";
  return typeof value === "string" ? (place.textSuffix ?? "") : "";
}
