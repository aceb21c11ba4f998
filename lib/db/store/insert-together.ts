import type { NewRow, Transaction } from "../engines/engine.ts";
import { type GroupAttempt, LostAtWrite, runGroup, type WriteOutcome } from "./run-group.ts";
import type { NewDocument, PendingWrite } from "./store.ts";

// On SQLite, starting a statement and making it undoable cost about as much as the row that it
// inserts. So neighbours in a group that each add one new document to the same table share a
// statement. If it fails, they run one by one, and each gets its own answer.

/** How many may share, largest first. Each size is one more prepared statement for a table. */
const sizes = [16, 4];

/** How many of the writes from `start` on can share a statement. It may be 0. */
function countSharing(writes: PendingWrite[], start: number): number {
  const target = writes[start]?.traits.newDocument?.target;
  if (!target) return 0;
  const isAlike = (write: PendingWrite): boolean => write.traits.newDocument?.target === target;
  const fits = (size: number): boolean =>
    start + size <= writes.length && writes.slice(start, start + size).every(isAlike);
  return sizes.find(fits) ?? 0;
}

/** Returns undefined if nothing was stored, and the writes must run one by one. */
function tryTogether(tx: Transaction, writes: PendingWrite[]): WriteOutcome[] | undefined {
  const outcomes: WriteOutcome[] = [];
  function buildRows(): NewRow[] {
    const now = Date.now();
    const rows: NewRow[] = [];
    for (const write of writes) {
      try {
        const { values, result } = (write.traits.newDocument as NewDocument).build(now);
        rows.push({ values, actor: write.actor });
        outcomes.push({ write, value: result });
      } catch (error) {
        outcomes.push({ write, error });
      }
    }
    return rows;
  }

  const [first] = writes as [PendingWrite];
  const { target } = first.traits.newDocument as NewDocument;
  try {
    return tx.insertUnits?.(target, buildRows) ? outcomes : undefined;
  } catch (error) {
    // Any of them may be to blame. The others are tried again without the first.
    throw new LostAtWrite(first, error);
  }
}

/** Like `runGroup`, to which it leaves the writes that share no statement. */
export async function runSharingInserts(
  writes: PendingWrite[],
  attempt: GroupAttempt,
): Promise<WriteOutcome[]> {
  const outcomes: WriteOutcome[] = [];
  async function runUpTo(end: number): Promise<void> {
    if (outcomes.length === end) return;
    const some = writes.slice(outcomes.length, end);
    // A copy, since only the last of these calls has run all.
    outcomes.push(...(await runGroup(some, { ...attempt })));
  }

  for (let start = 0; start < writes.length; ) {
    const count = countSharing(writes, start);
    if (count > 0) {
      await runUpTo(start);
      outcomes.push(...(tryTogether(attempt.tx, writes.slice(start, start + count)) ?? []));
    }
    start += Math.max(count, 1);
  }
  await runUpTo(writes.length);
  return outcomes;
}
