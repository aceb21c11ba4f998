import * as orm from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { docNames, docs, domainOf, fieldsOf, literal, valuesOf } from "./world.fixture.ts";

// Random conditions and rules. A condition is written twice: `build(ctx)` gives it to Drizzle, and
// `text` is SQL that owes nothing to Drizzle or to the library.

/** A table in a query. `label` is its name in the text. */
function source(name, table, label) {
  return { name, table, from: `"${name}" as "${label}"`, text: (field) => `"${label}"."${field}"` };
}

export const ownSource = (name) => source(name, docs[name], name);

const newLabel = ({ below }) => `t${below(1e9)}`;

export function aliasedSource(random, name) {
  const label = newLabel(random);
  return source(name, alias(docs[name], label), label);
}

/** A table to go inside or beside `outer`, and a field of each that can be compared. */
export function relatedSource(random, outer) {
  const pairs = docNames.flatMap((name) =>
    fieldsOf(name).flatMap((field) =>
      fieldsOf(outer.name)
        .filter((other) => domainOf(outer.name, other) === domainOf(name, field))
        .filter((other) => /^id$|Id$|level/.test(other))
        .map((outerField) => ({ name, field, outerField })),
    ),
  );
  const { name, ...fields } = random.pick(pairs);
  const needsAlias = name === outer.name || random.below(3) === 0;
  const inner = needsAlias
    ? aliasedSource(random, name)
    : source(name, docs[name], newLabel(random));
  return { inner, ...fields };
}

const operators = { "=": orm.eq, "<>": orm.ne, "<": orm.lt, ">=": orm.gte };

function onOneField({ below, pick }, { name, table, text }) {
  const field = pick(fieldsOf(name));
  const [column, values] = [table[field], valuesOf(name, field)];
  const roll = below(8);
  if (roll === 0) return { build: () => orm.isNull(column), text: `${text(field)} is null` };
  if (roll === 1) {
    const list = [pick(values), pick(values), pick(values)];
    return {
      build: () => orm.inArray(column, list),
      text: `${text(field)} in (${list.map(literal).join(", ")})`,
    };
  }
  if (roll < 5 && /^(text|tags)$/.test(field)) {
    return { build: () => orm.like(column, "%red%"), text: `${text(field)} like '%red%'` };
  }
  if (roll < 5 && field === "isOpen") return { build: () => orm.sql`${column}`, text: text(field) };
  const [operator, value] = [pick(Object.keys(operators)), pick(values)];
  return {
    build: () => operators[operator](column, value),
    text: `${text(field)} ${operator} ${literal(value)}`,
  };
}

function onVisitor({ name, table, text }) {
  const field = name === "user" ? "id" : "userId";
  return {
    build: (ctx) => orm.eq(table[field], ctx.user?.id ?? ""),
    text: `${text(field)} = current_setting('visitor.id')`,
  };
}

/** Ways to write a select that give the same rows. */
const wrappers = [
  (_db, select) => select,
  (_db, select) => select,
  (db, select) => db.select().from(select.as("wrapped")),
  (db, select) => {
    const wrapped = db.$with("wrapped").as(select);
    return db.with(wrapped).select().from(wrapped);
  },
];

function withSubquery(random, outer, setting) {
  const { inner: related, field, outerField } = relatedSource(random, outer);
  const isCorrelated = random.below(2) === 0;
  // With no alias, a subquery on the outer table hides that table's name.
  const hidesOuter = !isCorrelated && related.name === outer.name && random.below(2) === 0;
  const inner = hidesOuter ? { ...related, table: docs[related.name] } : related;
  const where = randomCondition(random, inner, setting);
  const [column, outerColumn] = [inner.table[field], outer.table[outerField]];
  const from = `from ${setting.inRule ? "unruled." : ""}${inner.from} where (${where.text})`;
  const select = (ctx, link?) =>
    ctx.db
      .select({ value: column })
      .from(inner.table)
      .where(orm.and(where.build(ctx), link));

  const not = random.below(3) === 0 ? "not" : "";
  if (!isCorrelated) {
    const wrap = random.pick(wrappers);
    const test = not ? orm.notInArray : orm.inArray;
    return {
      build: (ctx) => test(outerColumn, wrap(ctx.db, select(ctx))),
      text: `${outer.text(outerField)} ${not} in (select ${inner.text(field)} ${from})`,
    };
  }
  const link = () => orm.eq(column, outerColumn);
  const linked = `${from} and ${inner.text(field)} = ${outer.text(outerField)}`;
  if (random.below(3) === 0) {
    return {
      build: (ctx) => orm.lt(ctx.db.$count(inner.table, orm.and(where.build(ctx), link())), 2),
      text: `(select count(*) ${linked}) < 2`,
    };
  }
  return {
    build: (ctx) => (not ? orm.notExists : orm.exists)(select(ctx, link())),
    text: `${not} exists (select 1 ${linked})`,
  };
}

/** In a rule, a condition may use the visitor's id, and its subqueries see every row. */
export function randomCondition(random, on, { depth = 2, inRule = false } = {}) {
  const deeper = { depth: depth - 1, inRule };
  const roll = depth === 0 ? 0 : random.below(10);
  if (roll < 3) return inRule && random.below(3) === 0 ? onVisitor(on) : onOneField(random, on);
  if (roll < 6) return withSubquery(random, on, deeper);

  const first = randomCondition(random, on, deeper);
  if (roll === 6) return { build: (ctx) => orm.not(first.build(ctx)), text: `not (${first.text})` };
  const second = randomCondition(random, on, deeper);
  const text = `(${first.text}) ${roll === 7 ? "and" : "or"} (${second.text})`;
  const combine = roll === 7 ? orm.and : orm.or;
  return { build: (ctx) => combine(first.build(ctx), second.build(ctx)), text };
}

function randomPart(random, name) {
  const roll = random.below(18);
  if (roll > 4) {
    const own = ownSource(name);
    const { build, text } = randomCondition(random, own, { inRule: true });
    if (roll > 11) return { part: build, text };
    // An `or` with no brackets, as someone might write it.
    const other = randomCondition(random, own, { depth: 1, inRule: true });
    const part = (ctx) => orm.sql`${build(ctx)} or ${other.build(ctx)}`;
    return { part, text: `(${text}) or (${other.text})` };
  }
  const value = [true, true, true, false, undefined][roll];
  return { part: random.below(2) === 0 ? value : () => value, text: String(value === true) };
}

/** How many rules in six have each part. */
const partChances = { public: 2, read: 5, write: 5, create: 2, update: 2, delete: 2 };

/** For most documents, a rule's parts, and each of those as text. */
export function randomRules(random) {
  return docNames
    .filter((name) => name === "note" || random.below(6) > 0)
    .map((name) => {
      const [parts, texts] = [{}, {}];
      for (const [key, chance] of Object.entries(partChances)) {
        if (random.below(6) >= chance) continue;
        ({ part: parts[key], text: texts[key] } = randomPart(random, name));
      }
      return { name, parts, texts };
    });
}
