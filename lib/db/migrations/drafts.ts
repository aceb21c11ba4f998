import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { readMeta, writeMeta } from "../store/meta.ts";

/**
 * A table, a column or an index that was made straight from the schema, with no migration, as dev
 * does at each save. dev-sync.ts makes drafts, and saved-rows.ts takes them out again before a
 * migration runs. The database keeps a list of them, oldest first, so this is a stored format.
 */
export interface Draft {
  table: string;
  /** Set if the draft is a column of the table. */
  column?: string;
  /** The column's default, as SQL. */
  default?: string;
  /** Set if the draft is an index of the table. */
  index?: string;
}

export const isWholeTable = ({ column, index }: Draft): boolean => !column && !index;

export function describeDraft({ table, column, index }: Draft): string {
  if (index) return `the index ${index}`;
  return column ? `the field ${table}.${column}` : `the table ${table}`;
}

/** An SQL condition for the rows in which a draft's column has something other than its default. */
export const holdsDataSql = (draft: Draft, column: string): string =>
  `${quote(column)} is distinct from ${draft.default ?? "null"}`;

export const readDrafts = async (connection: Connection): Promise<Draft[]> =>
  (await readMeta(connection, "drafts")) ?? [];

export const writeDrafts = (connection: Connection, drafts: Draft[]): Promise<void> =>
  writeMeta(connection, "drafts", drafts);
