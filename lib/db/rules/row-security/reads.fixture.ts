import { and, count, countDistinct, desc, eq, max, sql } from "drizzle-orm";
import { except, intersect, union, unionAll } from "drizzle-orm/sqlite-core";
import { listDocs, lookup } from "../../index.ts";
import { ownSource, randomCondition, relatedSource } from "./conditions.fixture.ts";
import { columnList, docNames, docs, fieldsOf, idsOf, valuesInRow } from "./world.fixture.ts";

// Random reads. `run(ctx)` asks Bothy and `text` asks Postgres, and both give lists of values.

/** A row has no key for an optional field that is absent. */
async function asLists(query) {
  const keys = Object.keys(query._.selectedFields);
  return (await query).map((row) => keys.map((key) => row[key]));
}

const selectAll = (name) => `select ${columnList(fieldsOf(name))} from "${name}"`;

function byId(random, { name }) {
  const id = random.pick(idsOf(name));
  return {
    text: `${selectAll(name)} where id = '${id}'`,
    async run(ctx) {
      const row = await lookup(ctx, docs[name], id);
      return row ? [valuesInRow(name, row)] : [];
    },
  };
}

function page(_random, { name, table }, where) {
  return {
    text: `${selectAll(name)} where ${where.text} order by id desc limit 3 offset 1`,
    async run(ctx) {
      const all = ctx.db.select().from(table).where(where.build(ctx));
      const rows = await all.orderBy(desc(table.id)).limit(3).offset(1);
      return rows.map((row) => valuesInRow(name, row));
    },
  };
}

function join(random, outer) {
  const { inner, field, outerField } = relatedSource(random, outer);
  const kind = random.pick(["inner", "left", "right", "full", "cross"]);
  const also = randomCondition(random, inner, { depth: kind === "full" ? 0 : 1 });
  const on = `on ${inner.text(field)} = ${outer.text(outerField)} and (${also.text})`;
  return {
    text: `select ${outer.text("id")}, ${inner.text("id")}
      from ${outer.from} ${kind} join ${inner.from} ${kind === "cross" ? "" : on}`,
    run(ctx) {
      const left = ctx.db.select({ a: outer.table.id, b: inner.table.id }).from(outer.table);
      if (kind === "cross") return asLists(left.crossJoin(inner.table));
      const link = eq(inner.table[field], outer.table[outerField]);
      return asLists(left[`${kind}Join`](inner.table, and(link, also.build(ctx))));
    },
  };
}

function groups(random, outer, where) {
  const { inner, field, outerField } = relatedSource(random, outer);
  const [key, id] = [outer.table[outerField], inner.table.id];
  return {
    text: `select ${outer.text(outerField)}, count(*), count(distinct ${inner.text("id")}),
        max(${inner.text("id")})
      from ${outer.from} left join ${inner.from} on ${inner.text(field)} = ${outer.text(outerField)}
      where ${where.text} group by 1`,
    run: (ctx) =>
      asLists(
        ctx.db
          .select({ key, rows: count(), ids: countDistinct(id), last: max(id) })
          .from(outer.table)
          .leftJoin(inner.table, eq(inner.table[field], key))
          .where(where.build(ctx))
          .groupBy(key),
      ),
  };
}

function countsInSelection(random, outer) {
  const { inner, field, outerField } = relatedSource(random, outer);
  return {
    text: `select id, (select count(*) from ${inner.from}
        where ${inner.text(field)} = ${outer.text(outerField)}), rank() over (order by id)
      from ${outer.from}`,
    run({ db }) {
      const { id } = outer.table;
      const related = db.$count(inner.table, eq(inner.table[field], outer.table[outerField]));
      const rank = sql`rank() over (order by ${id})`;
      return asLists(db.select({ id, related, rank }).from(outer.table));
    },
  };
}

function named(random, { table, from }, where) {
  const isWith = random.below(2) === 0;
  const inner = `select id from ${from} where ${where.text}`;
  return {
    text: isWith ? `with few as (${inner}) select id from few` : `select id from (${inner}) few`,
    run(ctx) {
      const select = ctx.db.select({ id: table.id }).from(table).where(where.build(ctx));
      if (!isWith) return asLists(ctx.db.select().from(select.as("few")));
      const few = ctx.db.$with("few").as(select);
      return asLists(ctx.db.with(few).select().from(few));
    },
  };
}

const setOperators = { union, "union all": unionAll, intersect, except };

function setOperation(random, outer, where) {
  const { inner, field, outerField } = relatedSource(random, outer);
  const operation = random.pick(Object.keys(setOperators));
  return {
    text: `select ${outer.text(outerField)} from ${outer.from} where ${where.text}
      ${operation} select ${inner.text(field)} from ${inner.from}`,
    run(ctx) {
      const first = ctx.db.select({ value: outer.table[outerField] }).from(outer.table);
      const second = ctx.db.select({ value: inner.table[field] }).from(inner.table);
      return asLists(setOperators[operation](first.where(where.build(ctx)), second));
    },
  };
}

function thread(random) {
  const text = `with recursive thread (id) as (
      select id from note where id >= '${random.pick(idsOf("note"))}'
      union select note."noteId" from note join thread on note.id = thread.id)
    select id from thread`;
  return { text, run: (ctx) => ctx.db.values(sql.raw(text)) };
}

/** Goes through all the pages of a list. */
function list(random, _outer, _where, { isPast }) {
  const { note, member } = docs;
  const where = randomCondition(random, ownSource("note"), { depth: 1 });
  const search = !isPast && random.below(2) === 0 ? random.pick(["fox", "re"]) : undefined;
  return {
    text: `select id, count(*) over (), (select id from "user" where id = note."userId"),
        (select count(*) from member join team on team.id = member."teamId"
          where team.id = note."teamId"),
        (select count(*) from note reply where reply."noteId" = note.id),
        (select max(id) from note reply where reply."noteId" = note.id)
      from note where (${where.text}) and ' ' || text like '% ${search ?? ""}%'`,
    async run(ctx) {
      const options = {
        where: where.build(ctx),
        search,
        with: {
          author: note.userId,
          team: { by: note.teamId, count: { size: member.teamId } },
          replies: { by: note.noteId, limit: 1 },
        },
        count: { replyCount: note.noteId },
        total: true,
        limit: 4,
      };
      const found = [];
      let cursor: string | undefined;
      do {
        const { rows, total, next } = await listDocs(ctx, note, { ...options, cursor });
        for (const { id, author, team, replyCount, replies } of rows) {
          found.push([id, total, author?.id, team?.size ?? 0, replyCount, replies[0]?.id]);
        }
        cursor = next;
      } while (cursor);
      return found;
    },
  };
}

const makers = { byId, page, join, groups, countsInSelection, named, setOperation, thread, list };

export function randomRead(random, setting) {
  const outer = ownSource(random.pick([...docNames, "note"]));
  const kind = random.pick(Object.keys(makers));
  const read = makers[kind](random, outer, randomCondition(random, outer, { depth: 1 }), setting);
  if (kind === "list" || random.below(4) > 0) return { ...read, kind };
  return { ...read, kind: "plain select", run: (ctx) => ctx.db.values(sql.raw(read.text)) };
}
