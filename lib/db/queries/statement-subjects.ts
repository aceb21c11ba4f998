import { type DocInfo, findDoc, infoOf, keyNamesOf } from "../documents/doc-info.ts";
import { tokensOf, unquote } from "../engines/sql-tokens.ts";
import type { Statement } from "../engines/statement.ts";
import { type Database, docsNamedIn } from "../store/store.ts";
import { newRowOf, type RowKey, type Subject, subjectsOfRow } from "../store/subjects.ts";
import { countParams, insertedRows } from "./statement-clashes.ts";

// The documents that a write through `ctx.db` names. See ../store/subjects.ts.

const comparedWithParams = /"?(\w+)"?\s*(?:=\s*\?|in\s*\(\s*\?(?:\s*,\s*\?)*\s*\))/gi;

/** The values that a statement compares each field with, from a place in its SQL on. */
function comparisonsIn(
  info: DocInfo,
  { sql, params }: Statement,
  start: number,
): Map<string, unknown[]> {
  const compared = new Map<string, unknown[]>();
  const where = sql.slice(start);
  let paramsBefore = countParams(sql.slice(0, start));
  let countedTo = 0;
  for (const { 0: comparison, 1: name = "", index } of where.matchAll(comparedWithParams)) {
    paramsBefore += countParams(where.slice(countedTo, index));
    countedTo = index;
    const values = params.slice(paramsBefore, paramsBefore + countParams(comparison));
    if (info.fieldsByName.has(name)) compared.set(name, (compared.get(name) ?? []).concat(values));
  }
  return compared;
}

/** By id if the statement has any, or else by a unique key, or else by whatever it compares. */
function keysOfChange(info: DocInfo, compared: Map<string, unknown[]>): (RowKey | undefined)[] {
  if (compared.size === 0) return [undefined];
  const fullKey = keyNamesOf(info).find((names) => names.every((name) => compared.has(name)));
  const [name = "", ...others] = fullKey ?? compared.keys();
  const otherParams = others.map((other) => compared.get(other)?.[0]);
  return (compared.get(name) ?? []).map((value) => ({
    names: [name, ...others],
    params: [value, ...otherParams],
  }));
}

/** Where the table's name stands, after each verb. */
const tablePlaces: Record<string, number> = { update: 1, insert: 2, delete: 2 };

export function subjectsOfStatement(database: Database, statement: Statement): Subject[] {
  const { schema } = database.sys;
  const tokens = tokensOf(statement.sql);
  const verb = tokens[0]?.text.toLowerCase() ?? "";
  if (!Object.hasOwn(tablePlaces, verb)) {
    const named = docsNamedIn(database, statement.sql);
    return named.flatMap((info) => {
      const ids = comparisonsIn(info, statement, 0).get("id");
      const keys = ids?.map((id) => ({ names: ["id"], params: [id] })) ?? [undefined];
      return keys.map((key) => ({ info, role: "changes", key }));
    });
  }
  const table = findDoc(schema, unquote(tokens[tablePlaces[verb] ?? 0]?.text ?? ""));
  if (!table) return [];

  const info = infoOf(table);
  if (verb === "insert") {
    const rows = insertedRows(statement, tokens);
    const named = rows.flatMap(({ values }) =>
      subjectsOfRow(schema, { info, role: "replaces" }, values),
    );
    return [...named, newRowOf(info)];
  }
  const role = verb === "update" ? "changes" : "replaces";
  const where = tokens.find(({ text }) => text.toLowerCase() === "where");
  const keys = where
    ? keysOfChange(info, comparisonsIn(info, statement, where.start))
    : [undefined];
  const assignments = { ...statement, sql: statement.sql.slice(0, where?.start) };
  const assigned = [...comparisonsIn(info, assignments, 0)].map(([name, [value]]) => [name, value]);
  return [
    ...keys.map((key): Subject => ({ info, role, key })),
    ...subjectsOfRow(schema, { info, role: "replaces" }, Object.fromEntries(assigned)),
  ];
}
