import type { Transaction } from "../engines/engine.ts";
import { HeldUp } from "../engines/errors.ts";
import { Batch } from "./batch.ts";
import { writerOn } from "./commit.ts";
import type { BusMessage, PendingWrite } from "./store.ts";
import type { Subject } from "./subjects.ts";

// One attempt at a group: each of its writes runs as a unit of one transaction.

export type WriteOutcome = { write: PendingWrite } & ({ value: unknown } | { error: unknown });

/** Says that a transaction was lost during a write, and so before its commit. */
export class LostAtWrite extends Error {
  readonly write: PendingWrite;

  constructor(write: PendingWrite, cause: unknown) {
    super("The transaction was lost", { cause });
    this.write = write;
  }
}

export interface GroupAttempt {
  tx: Transaction;
  /** What to send on the bus if it commits. */
  messages: BusMessage[];
  /** Whether to run ahead of the server, on an engine that can. See batch.ts. */
  isBatched: boolean;
  /** The write of each unit that was begun. */
  begun: PendingWrite[];
  /** Once it is set, the commit may have been sent. */
  hasRunAll: boolean;
}

export function subjectsOf(write: PendingWrite): Subject[] {
  write.subjects ??= write.traits.subjects?.() ?? [];
  return write.subjects;
}

/** Undoes a unit that failed. Returns false if the failure took the whole transaction with it. */
async function undoneAlone(tx: Transaction): Promise<boolean> {
  try {
    await tx.undoUnit();
    return true;
  } catch {
    return false;
  }
}

export async function runGroup(
  writes: PendingWrite[],
  attempt: GroupAttempt,
): Promise<WriteOutcome[]> {
  const { tx, messages, isBatched } = attempt;
  const batch = isBatched && tx.pipeline ? new Batch(tx.pipeline) : undefined;
  if (batch) {
    const mayLookUp = writes.filter(({ traits }) => !traits.oneStatement);
    await batch.preload(mayLookUp.flatMap(subjectsOf));
  }

  const outcomes: WriteOutcome[] = [];
  for (const write of writes) {
    try {
      attempt.begun.push(write);
      batch?.beginUnit();
      if (write.traits.oneWrite && tx.beginOneWrite) tx.beginOneWrite(write.actor);
      else tx.beginUnit(write.actor);
    } catch (error) {
      throw new LostAtWrite(write, error);
    }

    const messagesBefore = messages.length;
    try {
      const writer = writerOn(tx, Date.now(), messages);
      if (batch) writer.batch = batch;
      const outcome = { write, value: undefined as unknown };
      if (write.traits.oneStatement && batch) {
        batch.defer(async (later) => {
          outcome.value = await write.work({ ...writer, ...later });
        });
      } else {
        outcome.value = await write.work(writer);
      }
      const keeping = tx.keepUnit();
      if (keeping instanceof Promise) await keeping;
      outcomes.push(outcome);
    } catch (error) {
      if (tx.conflict()) throw error;
      if (error instanceof HeldUp || !(await undoneAlone(tx))) throw new LostAtWrite(write, error);
      batch?.undoUnit();
      messages.length = messagesBefore;
      outcomes.push({ write, error });
    }
  }

  if (batch) await batch.confirm();
  attempt.hasRunAll = true;
  return outcomes;
}
