import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { DocInfo } from "../documents/doc-info.ts";
import type { Connection } from "../engines/engine.ts";
import type { Statement } from "../engines/statement.ts";

// What reads and writes ask of the rules. ../rules/ has the answers.

/** What one visitor may do. A store that has none is unrestricted. */
export interface Access {
  /** Undefined if the visitor may read all of every document that some SQL names. */
  limitsOn(sql: string): ReadLimits | undefined;
  /** Fixes who the visitor is, for one `submitTx`. */
  forOps(): OpRules;
  /** For a statement of the app's that is no plain read. Undefined if no rule bears on it. */
  forStatement(statement: Statement): CheckedStatement | undefined;
  /**
   * The same rights, with each rule applied before anything else of a statement. An engine may
   * otherwise try the statement's own conditions on a hidden row, and fail on its values. It costs
   * the use of those conditions' indexes.
   */
  fenced(): Access;
  /** Refuses a read of the app's that could get around the limits, or mends it. */
  vetRead(statement: Statement, setting: VetSetting): MaybePromise<Statement>;
}

export interface VetSetting {
  /** Where to ask about views and functions. */
  connection: Connection;
  isLibrarySql?: boolean;
}

/** The rows of one document that a visitor may read. */
export interface ReadLimit {
  /** `select 1 from "doc" where …`, as Drizzle wrote it. */
  select: Statement;
  /** SQL for the rows of `source`, which is a table or a select in brackets, that are readable. */
  rowsOf(source: Statement | string): Statement;
}

export interface ReadLimits {
  byDoc: Map<DocInfo, ReadLimit>;
  /** Makes a select of a table's readable rows ready to take the table's place. */
  finish(rows: Statement): Statement;
  /** The same statement, on only the readable rows. It has sealed parts, as `rowsOf` has. */
  applyTo(statement: Statement): Statement;
}

/** Returns undefined for a document with no rule. */
export type OpRules = (info: DocInfo) => OpJudge | undefined;

/** A row's values, in the order of its document's fields. */
export type RowValues = readonly unknown[];

/** An "upsert" makes a row, or changes the one that is there. */
export type WriteKind = "upsert" | "insert" | "update" | "delete";

/** What an operation is about to do to one row. */
export interface RowWrite {
  kind: WriteKind;
  id: string;
  /** A delete has none. */
  row?: RowValues;
}

/** Judges an operation, before it writes. */
export interface OpJudge {
  mayRead(connection: Connection, id: string): Promise<boolean>;
  /** Why a write is refused, or undefined if it is allowed. */
  refusalOf(connection: Connection, write: RowWrite): Promise<string | undefined>;
  /** Like `mayRead`, for a deleted document too. Throws if it is readable but not deletable. */
  mayErase(connection: Connection, id: string): Promise<boolean>;
  /** Why a document that the visitor cannot read may not be replaced. */
  hiddenRefusal(): string;
  /** The message that a visitor may see, for an error with this one. */
  publicMessage(message: string): string;
}

/** Is given a way to adapt and run a statement, and uses it inside a write. */
export type CheckedStatement = <T>(
  connection: Connection,
  run: (connection: Connection, statement: Statement) => MaybePromise<T>,
) => Promise<T>;
