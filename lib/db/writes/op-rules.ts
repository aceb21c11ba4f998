import type { BothyError } from "../../schema/error.ts";
import type { OpJudge, RowWrite } from "../store/access.ts";
import type { Writer } from "../store/store.ts";
import { type PlacedOp, txError } from "./tx-error.ts";

// Holds an operation to its document's rule. A batch takes each answer to be yes, and has the
// server check that before the commit.

/** An operation on a document that has a rule. */
export interface JudgedOp extends PlacedOp {
  writer: Writer;
  judge: OpJudge;
}

export function forbiddenOp(judged: JudgedOp, refusal: string): BothyError {
  const { message } = txError("E_FORBIDDEN", judged, refusal);
  const publicMessage = judged.judge.publicMessage(message);
  return txError("E_FORBIDDEN", judged, refusal, { status: 403, publicMessage });
}

export async function mayRead({ writer, judge }: JudgedOp, id: string): Promise<boolean> {
  if (!writer.batch) return judge.mayRead(writer, id);
  writer.batch.assume((connection) => judge.mayRead(connection, id));
  return true;
}

/** Throws unless the rule allows a write. Call it just before that write. */
export async function checkWrite(judged: JudgedOp, write: RowWrite): Promise<void> {
  const { writer, judge } = judged;
  if (writer.batch) {
    writer.batch.assume(async (connection) => !(await judge.refusalOf(connection, write)));
    return;
  }
  const refusal = await judge.refusalOf(writer, write);
  if (refusal) throw forbiddenOp(judged, refusal);
}
