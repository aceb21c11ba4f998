// Finds every unique key that a refused `ctx.db.insert` or `ctx.db.update` would break, by reading
// the rows that it was to write out of its SQL.

import type { Clash } from "../../schema/error-details.ts";
import { type DocInfo, findDoc, infoOf } from "../documents/doc-info.ts";
import { hasCode } from "../engines/errors.ts";
import { keywordsOf, quote } from "../engines/sql-text.ts";
import { listItems, type SqlToken, textOf, tokensOf, unquote } from "../engines/sql-tokens.ts";
import type { Statement } from "../engines/statement.ts";
import { runInScope } from "../store/scope.ts";
import { readDocs, readerOf, type Store } from "../store/store.ts";
import { adaptStatement } from "./adapt-statement.ts";
import { clashesOfRow, mostChecked, type WantedRow, withClashes } from "./clashes.ts";

/** Each row costs a query for each key. */
const mostInsertedRows = 1000;

export const countParams = (sql: string): number => keywordsOf(sql).split("?").length - 1;

const placeOf = (tokens: SqlToken[], ...words: string[]): number =>
  tokens.findIndex(({ text }) => words.includes(text.toLowerCase()));

/** The tokens up to the first of some keywords. */
function until(tokens: SqlToken[], ...words: string[]): SqlToken[] {
  const place = placeOf(tokens, ...words);
  return place < 0 ? tokens : tokens.slice(0, place);
}

/** Reads a statement's expressions in turn. Only the value of a lone `?` is known. */
function valueReader(params: Statement["params"]): (expression: string) => unknown {
  let next = 0;
  return (expression) => {
    const value = expression === "?" ? params[next] : undefined;
    next += countParams(expression);
    return value;
  };
}

/** From `insert into t (a, b) values (?, ?), (?, ?)`. */
export function insertedRows({ params }: Statement, tokens: SqlToken[]): WantedRow[] {
  const [_insert, _into, _table, columns, keyword, ...rest] = tokens;
  if (!columns || keyword?.text.toLowerCase() !== "values") return [];

  const itemsOf = ({ text }: SqlToken): string[] => listItems(text.slice(1, -1));
  const names = itemsOf(columns).map(unquote);
  const read = valueReader(params);
  const lists = until(rest, "on", "returning").filter(({ text }) => text !== ",");
  return lists.slice(0, mostInsertedRows).map((list) => ({
    values: Object.fromEntries(itemsOf(list).map((item, place) => [names[place], read(item)])),
  }));
}

/** From `update t set a = ? where …`, and the stored rows that it finds. */
async function updatedRows(
  store: Store,
  info: DocInfo,
  { sql, params }: Statement,
  tokens: SqlToken[],
): Promise<WantedRow[]> {
  const [_update, _table, keyword, ...rest] = until(tokens, "returning");
  if (keyword?.text.toLowerCase() !== "set" || placeOf(rest, "from") >= 0) return [];

  const assignments = until(rest, "where");
  const read = valueReader(params);
  const changes = listItems(textOf(sql, assignments)).map((item) => {
    const [name, _equals, ...expression] = tokensOf(item);
    return [unquote(name?.text ?? ""), read(textOf(item, expression))];
  });

  const where = textOf(sql, rest.slice(assignments.length));
  const firstParam = countParams(textOf(sql, assignments));
  const select = {
    sql: `select ${info.columns} from ${quote(info.name)} ${where} limit ${mostChecked}`,
    params: params.slice(firstParam, firstParam + countParams(where)),
  };
  const rows = await readDocs(store, select, (connection, final) => {
    const adapted = adaptStatement(store.database, final, select.sql);
    return connection.all(adapted.sql, adapted.params, info.wide);
  });
  return rows.map((row) => ({
    values: { ...row, ...Object.fromEntries(changes) },
    replaces: row.id,
  }));
}

async function findClashes(store: Store, info: DocInfo, statement: Statement): Promise<Clash[]> {
  const tokens = tokensOf(statement.sql);
  const [verb, second, third] = tokens.slice(0, 3).map(({ text }) => unquote(text).toLowerCase());
  const table = info.name.toLowerCase();

  let rows: WantedRow[] = [];
  // With "on conflict", some of the clashes are expected.
  if (verb === "insert" && third === table && placeOf(tokens, "on") < 0)
    rows = insertedRows(statement, tokens);
  if (verb === "update" && second === table)
    rows = await updatedRows(store, info, statement, tokens);

  const clashes: Clash[] = [];
  for (const [place, row] of rows.entries()) {
    clashes.push(...(await clashesOfRow(readerOf(store), info, row, rows.slice(0, place))));
    if (clashes.length >= mostChecked) break;
  }
  return clashes;
}

/** Throws the error of a statement, and if that is a clash, with all the others named too. */
export async function rethrowWithClashes(
  store: Store,
  statement: Statement,
  error: unknown,
): Promise<never> {
  if (!hasCode(error, "E_TX_UNIQUE")) throw error;
  const table = findDoc(store.database.sys.schema, String(error.details?.table));
  if (!table) throw error;

  // If the search itself fails, the first error still holds, and an open transaction must live on.
  const search = (): Promise<Clash[]> => findClashes(store, infoOf(table), statement);
  const found = await (store.scope ? runInScope(store.scope, search) : search()).catch(() => []);
  const named = error.details?.clashes as Clash[];
  const unfound = named.filter(
    (one) => !found.some(({ fields }) => `${fields}` === `${one.fields}`),
  );
  throw withClashes(error, [...found, ...unfound], error.message);
}
