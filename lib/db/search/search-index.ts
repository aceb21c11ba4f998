import { createHash } from "node:crypto";
import type { DocInfo } from "../documents/doc-info.ts";
import type { Field } from "../documents/field.ts";
import type { Connection, Dialect } from "../engines/engine.ts";
import { searchSqlOf } from "../engines/search-engines.ts";
import type { IndexTables, SearchSql } from "../engines/search-sql.ts";
import { indexesTable } from "./presence.ts";
import { wordsVersion } from "./words.ts";

// An index is named after all that decides its contents. So it is never migrated: another list of
// fields is another index, and two releases that run together each keep their own.

export interface SearchIndex extends IndexTables {
  fields: Field[];
  sql: SearchSql;
}

export function indexOf(info: DocInfo, dialect: Dialect): SearchIndex {
  const fields = info.search.map((name) => info.fieldsByName.get(name) as Field);
  const contents = [wordsVersion, info.name, fields.map(({ name, kind }) => [name, kind])];
  const hash = createHash("sha256").update(JSON.stringify(contents)).digest("hex");
  return {
    name: `${indexesTable}_${hash.slice(0, 16)}`,
    table: info.name,
    textColumns: fields.map((_, place) => `text${place}`),
    fields,
    sql: searchSqlOf[dialect.name],
  };
}

/** How far an index has got. An entry is right unless one of these says that it may not be. */
export interface IndexProgress {
  /** The `seq` of the last row of the log that it has read. */
  readTo: number;
  /** The rows from this id on have yet to be compared with their entries. Null if none has. */
  checkFrom: string | null;
}

export const progressColumns = 'read_to as "readTo", check_from as "checkFrom"';

/** Undefined if there is no such index. */
export async function readProgress(
  connection: Connection,
  { name }: SearchIndex,
): Promise<IndexProgress | undefined> {
  const sql = `select ${progressColumns} from _bothy_search where name = ?`;
  const [progress] = await connection.all<IndexProgress>(sql, [name]);
  return progress;
}
