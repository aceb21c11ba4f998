// Tables as a database has them, which may not be as the schema asks, and how to change them.

/** A foreign key from one column to another table's id. */
export interface StoredRef {
  table: string;
  /** As SQL, in lower case. */
  onDelete: string;
  /** Only Postgres needs a name. */
  name?: string;
}

export interface StoredColumn {
  /** The engine's own name, in lower case. */
  type: string;
  required: boolean;
  isPrimaryKey: boolean;
  /** As SQL. */
  default?: string;
  ref?: StoredRef;
}

export interface StoredIndex {
  /** Empty for an index with a condition or an expression, which no schema can ask for. */
  columns: string[];
  unique: boolean;
}

export interface StoredTable {
  /** Their types have no collation. */
  columns: Map<string, StoredColumn>;
  indexes: Map<string, StoredIndex>;
  /** Whether it has the triggers that write to the log. */
  logged: boolean;
}

/** A database's tables, by name. */
export type StoredTables = Map<string, StoredTable>;

/** What to change about a column. A key whose value is undefined removes the default or the ref. */
export interface ColumnChange extends Partial<StoredColumn> {
  /** Goes with `type`: a table of each row's `id` and new `value`. Other rows get null. */
  valuesFrom?: string;
}

/**
 * The statements with which SQLite changes a table: they make a new one and copy the rows to it.
 */
export interface Rebuild {
  table: string;
  /** The CREATE TABLE of the new table. */
  create: string;
  /** The INSERT … SELECT, in parts. `values` has the SQL that is selected for each column. */
  copy: { head: string; values: Map<string, string>; tail: string };
  /** Any other statements that come before the old table is dropped. */
  beforeCopy: string;
  afterCopy: string;
  /** Set if release 0.1.0 wrote it. These names are the schema's, and any other is hand-made. */
  older?: { columnNames: Set<string>; indexNames: Set<string> };
}

/** Decides how a rebuild leaves a column, from how it was written and how the table has it now. */
export type ChooseColumn = (
  name: string,
  written: StoredColumn | undefined,
  stored: StoredColumn | undefined,
) => StoredColumn | undefined;

export type SoughtNames = Record<"tables" | "functions", string[]>;

/** A view, function or virtual table that was made by hand, and the SQL behind it. */
export interface StoredDefinition {
  name: string;
  sql: string;
  /** Whether it sees the changes of the statement that uses it. */
  seesOwnWrite: boolean;
}
