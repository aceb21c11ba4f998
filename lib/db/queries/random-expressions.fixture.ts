import * as orm from "drizzle-orm";
import { type SQL, sql } from "drizzle-orm";

// Random expressions, each written twice: for Drizzle, and as plain JavaScript that says what the
// manual promises. Null stands for an absent value.

export type Value = string | number | boolean | null;
export type ValueType = "int" | "float" | "text" | "boolean";

/** The current row of each source, by the source's name. `group` is set for an aggregate. */
export interface Rows {
  current: Record<string, Value[] | undefined>;
  group?: Rows[];
}

export interface Expression {
  type: ValueType;
  sql: SQL;
  of(rows: Rows): Value;
}

export function seededRandom(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  function below(count: number): number {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * count);
  }
  const pick = <T>(items: readonly T[]): T => items[below(items.length)] as T;
  return { below, pick, oneIn: (count: number): boolean => below(count) === 0 };
}

export type Random = ReturnType<typeof seededRandom>;

/** Queries made with the same `shape` differ only in their parameters. */
export interface Choices {
  shape: Random;
  values: Random;
  /** A subquery that may refer to these columns, where one is allowed. */
  subquery?(type: "int" | "boolean", columns: Expression[]): Expression;
}

const letters = [..."aAbBzéÉß😀\uffee%_\\'\"?! 1", "$1", "--"];

export function randomValue(random: Random, type: ValueType): Value {
  if (type === "boolean") return random.oneIn(2);
  if (type === "text")
    return Array.from({ length: random.below(3) }, () => random.pick(letters)).join("");
  // Quarters add up exactly, in any order.
  return type === "int" ? random.below(9) - 3 : (random.below(33) - 12) / 4;
}

/** Absent values come first, and text goes by code point, as its UTF-8 does. */
export function compare(a: Value, b: Value): number {
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  if (typeof a === "number" || typeof a === "boolean") return Math.sign(Number(a) - Number(b));
  return Buffer.compare(Buffer.from(a), Buffer.from(String(b)));
}

const lowerAscii = (text: string): string => text.replace(/[A-Z]/g, (l) => l.toLowerCase());

function matches(text: string, pattern: string, escapeWith = ""): boolean {
  let source = "";
  let isEscaped = false;
  for (const letter of lowerAscii(pattern)) {
    const wildcard = isEscaped ? undefined : { "%": ".*", _: "." }[letter];
    isEscaped = !isEscaped && letter === escapeWith;
    if (!isEscaped) source += wildcard ?? `\\u{${letter.codePointAt(0)?.toString(16)}}`;
  }
  return new RegExp(`^${source}$`, "su").test(lowerAscii(text));
}

/** An expression that is absent when any of its parts is. */
function strict<Parts extends Value[]>(
  type: ValueType,
  written: SQL,
  parts: Expression[],
  compute: (...values: Parts) => Value,
): Expression {
  function of(rows: Rows): Value {
    const values = parts.map((part) => part.of(rows));
    return values.includes(null) ? null : compute(...(values as Parts));
  }
  return { type, sql: written, of };
}

const constant = (type: ValueType, value: Value): Expression => ({
  type,
  sql: value as never,
  of: () => value,
});

/** An expression with a column in it. There must be a column of that type. */
export function expression(
  c: Choices,
  type: ValueType,
  columns: Expression[],
  depth = 2,
): Expression {
  const { shape, values } = c;
  const column = shape.pick(columns.filter((column) => column.type === type));
  if (depth === 0 || type === "boolean" || shape.oneIn(3)) return column;
  const a = expression(c, type, columns, depth - 1);
  const fixed = () => constant(type, randomValue(values, type));
  const b = shape.oneIn(2) ? fixed() : expression(c, type, columns, depth - 1);

  function choice(): Expression {
    const [test, other] = [condition(c, columns, 0), shape.oneIn(2) ? fixed() : a];
    const written = sql`case when ${test.sql} then ${b.sql} else ${other.sql} end`;
    return { type, sql: written, of: (rows) => (test.of(rows) ? b : other).of(rows) };
  }
  function quotient(): Expression {
    const divisor = values.pick([-2, 2, 3]);
    const written = sql`cast(${a.sql} / ${divisor} as integer)`;
    return strict(type, written, [a], (x: number) => Math.trunc(x / divisor));
  }
  function share(): Expression {
    const whole = columns.find((column) => column.type === "int") ?? a;
    const by = values.pick([-2, 2, 4]);
    return shape.pick([
      strict(type, sql`(${whole.sql} / ${by})`, [whole], (x: number) => x / by),
      strict(type, sql`((${whole.sql} + ${by}) / 4)`, [whole], (x: number) => (x + by) / 4),
    ]);
  }
  function scaled(): Expression {
    const whole = columns.find((column) => column.type === "int") ?? a;
    return strict(
      type,
      sql`(${whole.sql} * ${b.sql})`,
      [whole, b],
      (x: number, y: number) => x * y,
    );
  }
  const forText = [
    () => strict(type, sql`(${b.sql} || ${a.sql})`, [b, a], (x: string, y: string) => x + y),
    () => strict(type, sql`lower(${a.sql})`, [a], lowerAscii),
  ];
  const forNumbers = [
    () => strict(type, sql`(${a.sql} + ${b.sql})`, [a, b], (x: number, y: number) => x + y),
    () => strict(type, sql`(${b.sql} - ${a.sql})`, [b, a], (x: number, y: number) => x - y),
    scaled,
    type === "int" ? quotient : share,
    () => (type === "int" && c.subquery?.(type, columns)) || a,
  ];
  return shape.pick<() => Expression>([
    choice,
    () => ({ type, sql: sql`coalesce(${a.sql}, ${b.sql})`, of: (r) => a.of(r) ?? b.of(r) }),
    ...(type === "text" ? forText : forNumbers),
  ])();
}

const comparisons: [typeof orm.eq, (order: number) => boolean][] = [
  [orm.eq, (order) => order === 0],
  [orm.ne, (order) => order !== 0],
  [orm.lt, (order) => order < 0],
  [orm.gte, (order) => order >= 0],
];

function patternTest({ shape, values }: Choices, a: Expression): Expression {
  const pattern = `${values.pick(["", "%"])}${randomValue(values, "text")}${values.pick(["", "%"])}`;
  const test = (written: SQL, fn: (text: string) => boolean) => strict("boolean", written, [a], fn);
  return shape.pick([
    test(orm.like(a.sql, pattern), (text) => matches(text, pattern)),
    test(orm.ilike(a.sql, pattern), (text) => matches(text, pattern)),
    test(orm.notLike(a.sql, pattern), (text) => !matches(text, pattern)),
    test(sql`${pattern} like ${a.sql} || '%'`, (text) => matches(pattern, `${text}%`)),
    test(sql`${a.sql} like ${`${pattern}%`} escape '!'`, (text) =>
      matches(text, `${pattern}%`, "!")),
  ]);
}

/** `and` and `or`, where an absent value is "unknown". */
function joined(decisive: boolean, a: Expression, b: Expression): Expression {
  function of(rows: Rows): Value {
    const both = [a.of(rows), b.of(rows)];
    return both.includes(decisive) ? decisive : both.includes(null) ? null : !decisive;
  }
  return { type: "boolean", sql: (decisive ? orm.or : orm.and)(a.sql, b.sql) as SQL, of };
}

export function condition(c: Choices, columns: Expression[], depth = 1): Expression {
  const { shape, values } = c;
  if (depth > 0 && shape.oneIn(2)) {
    const [a, b] = [condition(c, columns, depth - 1), condition(c, columns, depth - 1)];
    const not = strict("boolean", sql`not (${a.sql})`, [a], (value) => !value);
    return shape.pick([joined(true, a, b), joined(true, not, b), joined(false, a, b)]);
  }
  if (c.subquery && shape.oneIn(6)) return c.subquery("boolean", columns);

  const { type } = shape.pick(columns);
  const a = expression(c, type, columns, depth);
  // An integer is compared with fractions too.
  const fixed = (): Value =>
    randomValue(values, type === "int" ? values.pick([type, "float"]) : type);
  const [x, y] = [fixed(), fixed()];
  const b = shape.oneIn(2) ? constant(type, x) : expression(c, type, columns, 0);
  const [operator, holds] = shape.pick(comparisons);
  const test = (written: SQL, fn: (value: Value) => boolean) => strict("boolean", written, [a], fn);
  if (type === "text" && shape.oneIn(2)) return patternTest(c, a);
  return shape.pick<Expression>([
    strict("boolean", operator(a.sql, b.sql), [a, b], (v: Value, w: Value) => holds(compare(v, w))),
    strict(
      "boolean",
      sql`${b.sql} <= ${a.sql}`,
      [b, a],
      (v: Value, w: Value) => compare(v, w) <= 0,
    ),
    test(orm.notInArray(a.sql, [x, y]), (v) => compare(v, x) !== 0 && compare(v, y) !== 0),
    test(orm.between(a.sql, x, y), (v) => compare(v, x) >= 0 && compare(v, y) <= 0),
    { type: "boolean", sql: orm.isNotNull(a.sql), of: (rows) => a.of(rows) !== null },
  ]);
}

/**
 * An average is no longer in quarters, and a sum of integers does not divide as an integer does, so
 * those are only for a query's own result.
 */
export function aggregate(
  c: Choices,
  type: ValueType,
  columns: Expression[],
  isResult = false,
): Expression {
  const a = expression({ ...c, subquery: undefined }, type, columns, 1);
  const total = (values: Value[]): number => values.reduce((sum: number, v) => sum + Number(v), 0);
  const over = (written: SQL, compute: (sorted: Value[]) => Value): Expression => ({
    type,
    sql: written,
    of: ({ group = [] }) =>
      compute(
        group
          .map(a.of)
          .filter((value) => value !== null)
          .sort(compare),
      ),
  });
  const decoder = { int: Number, float: Number, text: String, boolean: Boolean }[type];
  const choices = [
    over(orm.min(a.sql).mapWith(decoder), (values) => values[0] ?? null),
    over(orm.max(a.sql).mapWith(decoder), (values) => values.at(-1) ?? null),
  ];
  if (type === "int") choices.push(over(orm.count(a.sql), (values) => values.length));
  if (type === "float" || (type === "int" && isResult)) {
    choices.push(over(orm.sum(a.sql).mapWith(Number), (v) => (v.length ? total(v) : null)));
  }
  if ((type === "int" || type === "float") && isResult) {
    choices.push(
      over(orm.avg(a.sql).mapWith(Number), (v) => (v.length ? total(v) / v.length : null)),
    );
  }
  return c.shape.pick(choices);
}
