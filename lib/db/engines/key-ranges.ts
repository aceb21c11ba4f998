import type { Connection } from "./engine.ts";
import { quote } from "./sql-text.ts";
import { composeSql, param, type Statement } from "./statement.ts";

const mostRows = 1000;
const mostBytes = 4 * 1024 * 1024;

/**
 * Divides a table into stretches of its primary key, each small enough to hold in memory, and
 * yields the SQL condition for each. `bytes` is SQL for a row's size, and is null for a row to pass
 * over. With `after`, it starts past that key.
 *
 * No plan may read the rest of the table for each stretch. So the query has no condition but on the
 * key, and its limit is a subquery: Postgres would sort a table that it believed to be under a
 * limit.
 */
export async function* keyRanges(
  connection: Connection,
  table: string,
  key: string,
  bytes: string,
  after?: number,
): AsyncGenerator<Statement> {
  const column = `${quote(table)}.${quote(key)}`;
  let rest: Statement | string =
    after === undefined ? "" : composeSql`where ${column} > ${param(after)}`;
  while (true) {
    const { sql, params }: Statement = composeSql`select ${column}, ${bytes} from ${quote(table)}
      ${rest} order by ${column} limit (select ${String(mostRows)})`;
    const rows = await connection.values(sql, params);
    if (rows.length === 0) return;
    rest = composeSql`where ${column} > ${param(rows.at(-1)?.[0])}`;

    const wanted = rows.filter(([, size]) => size !== null);
    let firstKey: unknown;
    let total = 0;
    for (const row of wanted) {
      const [rowKey, size] = row;
      firstKey ??= rowKey;
      total += Number(size);
      if (total < mostBytes && row !== wanted.at(-1)) continue;
      yield composeSql`${column} between ${param(firstKey)} and ${param(rowKey)}`;
      firstKey = undefined;
      total = 0;
    }
  }
}
