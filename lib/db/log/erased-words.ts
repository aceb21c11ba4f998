import type { Connection, Dialect } from "../engines/engine.ts";
import { searchSqlOf } from "../engines/search-engines.ts";

/**
 * Takes a deleted document out of its table's search indexes, in use or not. Their triggers do that
 * too, but only while the log still has the deletion. See ../engines/search-sql.ts.
 */
export async function eraseWords(
  writer: Connection,
  dialect: Dialect,
  { table, id }: { table: string; id: string },
): Promise<void> {
  const [hasIndexes] = await writer.values(searchSqlOf[dialect.name].selectIfListed);
  if (!hasIndexes) return;
  // The update locks the rows, which shuts the indexer out.
  const lock = "update _bothy_search set read_to = read_to where tbl = ? returning name";
  for (const [name] of await writer.values(lock, [table])) {
    await writer.run(`delete from ${name} where doc = ?`, [id]);
  }
}
