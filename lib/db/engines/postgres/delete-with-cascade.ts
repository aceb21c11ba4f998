import type { TableRef } from "../engine.ts";
import { quote, quoteText } from "../sql-text.ts";

/** SQL for whether the database agrees that a ref cascades. A newer release may have changed it. */
const cascadesInDatabase = ({ table, column }: TableRef): string => `exists (
  select from pg_constraint join pg_attribute on attrelid = conrelid and conkey = array[attnum]
  where conrelid = ${quoteText(quote(table))}::regclass and attname = ${quoteText(column)}
  and confdeltype = 'c')`;

/**
 * Postgres checks what refers to a row after one step of its cascade, and SQLite after the last. So
 * this finds all the rows first, and deletes them in one statement, ahead of any check.
 */
export function deleteWithCascade(root: string, cascades: TableRef[]): string {
  const children = cascades.map(
    (ref) => `select ${quoteText(ref.table)}::text, child.id from ${quote(ref.table)} child
      where parent.tbl = ${quoteText(ref.target)} and child.${quote(ref.column)} = parent.id
      and ${cascadesInDatabase(ref)}`,
  );
  const deleteFrom = (table: string): string => `delete from ${quote(table)}
    where id = any (array(select id from _doomed where tbl = ${quoteText(table)}))`;

  // These run after the main statement and from last to first, which logs the nearest table first.
  const others = [...new Set(cascades.map(({ table }) => table))]
    .filter((table) => table !== root)
    .reverse()
    .map((table, place) => `, _deleted${place} as (${deleteFrom(table)})`);

  return `with recursive _doomed (tbl, id) as (
      select ${quoteText(root)}::text, id from ${quote(root)} where id = ?
      union
      select found.* from _doomed parent, lateral (${children.join(" union all ")}) found
    )${others.join("")}
    ${deleteFrom(root)}`;
}
