import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";

// What the rest of the library asks, to know whether to load the code of search at all.

/** Lists a database's search indexes. The names of all their tables start with this one's. */
export const indexesTable = "_bothy_search";

export const searchedDocuments = (schema: Record<string, unknown>): DocInfo[] =>
  documentsOf(schema)
    .map(infoOf)
    .filter(({ search }) => search.length > 0);
