import { and, asc, count, getTableColumns, lte, type SQL, sql } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import type { Row } from "../documents/doc-info.ts";
import { isOneOf } from "../queries/long-list.ts";
import type { Db } from "../store/store.ts";
import { mostRelatedRows, type RelatedPlan, type RelatedRows, type Relation } from "./relations.ts";
import { termOf } from "./sort-keys.ts";

// Each relation and each count is one query, for all its parents together. The query names the
// parents' ids, so a live view follows just those rows.

/** The condition for the rows that belong to some parents. Undefined if there can be none. */
function belongingTo(parents: Row[], { parentField, column, where }: RelatedRows): SQL | undefined {
  const ids = new Set(parents.map((parent) => parent[parentField]));
  const present = [...ids].filter((id) => typeof id === "string");
  return present.length > 0 ? and(isOneOf(column, present), where) : undefined;
}

async function readRelated(db: Db, relation: Relation, condition: SQL): Promise<Row[]> {
  const { table, column, keys, limit } = relation;
  const terms = keys.map(termOf);
  if (limit === undefined) {
    const all = db.select().from(table).where(condition);
    return (await all.orderBy(...terms).limit(mostRelatedRows + 1)) as Row[];
  }

  // No field's name starts with an underscore.
  const columns = getTableColumns(table);
  const rank = sql`row_number() over (partition by ${column} order by ${sql.join(terms, sql`, `)})`;
  const ranked = db
    .select({ row: columns, rank: rank.as("_rank") })
    .from(table)
    .where(condition)
    .as("_ranked");
  const first = db.select(ranked.row).from(ranked).where(lte(ranked.rank, limit));
  return (await first.orderBy(asc(ranked.rank)).limit(mostRelatedRows + 1)) as Row[];
}

async function addRelation(db: Db, parents: Row[], relation: Relation): Promise<void> {
  const { name, label, parentField, column, isList, nested } = relation;
  const condition = belongingTo(parents, relation);
  const rows = condition ? await readRelated(db, relation, condition) : [];
  if (rows.length > mostRelatedRows) {
    const message =
      `${label}: there are more than ${mostRelatedRows} related rows. ` +
      "Give the relation a limit, or list its rows in pages of their own.";
    throw new BothyError("E_LIST_TOO_LARGE", message);
  }

  const groups = Map.groupBy(rows, (row) => row[column.name]);
  for (const parent of parents) {
    const group = groups.get(parent[parentField]) ?? [];
    parent[name] = isList ? group : group[0];
  }
  await addRelated(db, rows, nested);
}

async function addCount(db: Db, parents: Row[], counted: RelatedRows): Promise<void> {
  const { name, table, column } = counted;
  const condition = belongingTo(parents, counted);
  if (!condition) return;
  const found = await db
    .select({ id: column, total: count() })
    .from(table)
    .where(condition)
    .groupBy(column);
  const totals = new Map(found.map(({ id, total }) => [id, total]));
  for (const parent of parents) parent[name] = totals.get(parent.id) ?? 0;
}

/** Gives each of some documents its relations and counts. */
export async function addRelated(db: Db, parents: Row[], plan: RelatedPlan): Promise<void> {
  const { relations, counts } = plan;
  // The keys get their order now, and not from whichever query answers first.
  for (const { name } of [...relations, ...counts]) {
    for (const parent of parents) parent[name] = undefined;
  }
  await Promise.all([
    ...relations.map((relation) => addRelation(db, parents, relation)),
    ...counts.map((counted) => addCount(db, parents, counted)),
  ]);
}
