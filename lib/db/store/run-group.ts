import type { Transaction } from "../engines/engine.ts";
import { HeldUp } from "../engines/errors.ts";
import { Batch } from "./batch.ts";
import { writerOn } from "./commit.ts";
import type { BusMessage, PendingWrite } from "./store.ts";
import { type Subject, SubjectSet } from "./subjects.ts";

// One attempt at a group: each of its writes runs as a unit of one transaction.

/** Why a write is put off: it was held up, or must follow one that was. */
export type Delay = HeldUp["reason"] | "follows";

export type WriteOutcome = { write: PendingWrite } & (
  | { value: unknown }
  | { error: unknown }
  | { delay: Delay }
);

/** Says that a transaction was lost during a write, and so before its commit. */
export class LostAtWrite extends Error {
  readonly write: PendingWrite;

  constructor(write: PendingWrite, cause: unknown) {
    super("The transaction was lost", { cause });
    this.write = write;
  }
}

/** How to run a group, by what earlier attempts have shown. */
export interface GroupPlan {
  /** Whether to run ahead of the server, on an engine that can. See batch.ts. */
  isBatched: boolean;
  /** Writes that failed in a batch. They wait for their answers, and the others still do not. */
  unbatched: PendingWrite[];
  /** Writes to put off without another try. */
  delays: Map<PendingWrite, Delay>;
}

export interface GroupAttempt {
  tx: Transaction;
  /** What to send on the bus if it commits. */
  messages: BusMessage[];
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

/** The writes that the plan has no reason to put off. */
export const writesToTry = (writes: PendingWrite[], { delays }: GroupPlan): PendingWrite[] =>
  writes.filter((write) => !delays.has(write));

export async function runGroup(
  writes: PendingWrite[],
  plan: GroupPlan,
  attempt: GroupAttempt,
): Promise<WriteOutcome[]> {
  const { tx, messages } = attempt;
  const batch = plan.isBatched && tx.pipeline ? new Batch(tx.pipeline) : undefined;
  if (batch) {
    const mayLookUp = writesToTry(writes, plan).filter(({ traits }) => !traits.oneStatement);
    await batch.preload(mayLookUp.flatMap(subjectsOf));
  }
  const outcomes: WriteOutcome[] = [];
  let delayed: SubjectSet | undefined;

  function putOff(write: PendingWrite, delay: Delay): void {
    delayed ??= new SubjectSet();
    delayed.add(subjectsOf(write));
    outcomes.push({ write, delay });
  }

  for (const write of writes) {
    const delay = delayed?.precedes(subjectsOf(write)) ? "follows" : plan.delays.get(write);
    if (delay) {
      putOff(write, delay);
      continue;
    }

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
      if (batch && !plan.unbatched.includes(write)) writer.batch = batch;
      const outcome = { write, value: undefined as unknown };
      if (write.traits.oneStatement && writer.batch) {
        writer.batch.defer(async (later) => {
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
      if (!(await undoneAlone(tx))) throw new LostAtWrite(write, error);
      batch?.undoUnit();
      messages.length = messagesBefore;
      if (error instanceof HeldUp) putOff(write, error.reason);
      else outcomes.push({ write, error });
    }
  }

  if (batch) await batch.confirm();
  attempt.hasRunAll = true;
  return outcomes;
}
