import type { Kind } from "../../engines/engine.ts";
import type { Rebuild } from "../../engines/stored-tables.ts";

// The actions of a migration. actions.ts reads them from its SQL, and ../run/run-action.ts runs
// them.

/** A statement that the runner knows only as text. */
export interface OwnAction {
  type: "own";
  sql: string;
  /** Whether it only changes data, and so is logged like any other write. */
  isLogged: boolean;
}

/** A generated statement. "cast" is a conversion in SQL, as release 0.1.0 wrote them. */
export interface TableAction {
  type:
    | "createTable"
    | "dropTable"
    | "addColumn"
    | "dropColumn"
    | "renameTable"
    | "renameColumn"
    | "alterColumn"
    | "setDefault"
    | "addRef"
    | "dropRef"
    | "cast";
  sql: string;
  table: string;
  column?: string;
  literal?: string;
}

export interface IndexAction {
  type: "createIndex";
  sql: string;
  table: string;
  name: string;
  columns: string[];
  unique: boolean;
  /** Whether it has the form and the name that the generator would give it. */
  isGenerated: boolean;
}

export interface FillAction {
  type: "fill";
  table: string;
  column: string;
  literal: string;
  /** Whether old versions get the value too. If not, it is a logged write. */
  changesShape: boolean;
}

export interface ConvertAction {
  type: "convert";
  table: string;
  column: string;
  kind: Kind;
  /** Undefined under release 0.1.0's mark, which does not say. */
  parsesText: boolean | undefined;
  /** Whether the migration's own SQL writes to the column first. */
  followsOwnWrite?: boolean;
  /** Whether the migration's own SQL converts the column, so that the runner only checks it. */
  hasOwnCast?: boolean;
}

export type MigrationAction =
  | OwnAction
  | TableAction
  | IndexAction
  | FillAction
  | ConvertAction
  | ({ type: "rebuild" } & Rebuild)
  | { type: "dropIndex"; sql: string }
  | { type: "repair" };
