import type { EngineName } from "./engine.ts";
import { postgresSearch } from "./postgres/search.ts";
import type { SearchSql } from "./search-sql.ts";
import { sqliteSearch } from "./sqlite/search.ts";

/** These are not part of the dialects, so that an app with no search does not load them. */
export const searchSqlOf: Record<EngineName, SearchSql> = {
  sqlite: sqliteSearch,
  postgres: postgresSearch,
};
