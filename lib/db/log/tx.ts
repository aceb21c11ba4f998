import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";

// An entry of the log, as listeners and the rest of the library see it.

/** What a transaction did to one document. */
export interface Change<D = Record<string, unknown>> {
  table: string;
  id: string;
  /** Undefined where the document was created. Only `{ id }` where it was erased. */
  before: D | undefined;
  /** Undefined where the document was deleted. */
  after: D | undefined;
}

/** A committed transaction. */
export interface Tx {
  /** Ids rise in commit order, but are not consecutive. */
  id: number;
  time: Date;
  /** The id of the user who made it, where that is known. */
  actor: string | undefined;
  changes: Change[];
  /**
   * Set where a transaction is so large that a listener gets it in several calls, each with some of
   * its changes. They are numbered from 1.
   */
  part?: { number: number; isLast: boolean };
}

/** False for a transaction that undid its own changes, or whose changes have been erased. */
export const hasChanges = (tx: Tx): boolean => tx.changes.length > 0;

/**
 * A transaction's changes to one type of document, typed.
 *
 * @example
 * for (const { before, after } of changesTo(tx, user)) if (!before && after) greet(after.email);
 */
export function changesTo<T extends AnyDoc>(tx: Pick<Tx, "changes">, table: T): Change<Doc<T>>[] {
  const { name } = infoOf(table);
  return tx.changes.filter((change) => change.table === name) as Change<Doc<T>>[];
}
