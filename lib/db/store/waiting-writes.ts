import type { Patience } from "../engines/engine.ts";
import { finishBeforeClosing } from "./commit.ts";
import { commitGroup, takeGroup } from "./group-commit.ts";
import { type Delay, subjectsOf } from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";
import { SubjectSet } from "./subjects.ts";

// The writes that the queue has put off. One that was held up starts a *line*, and later writes to
// its documents join that line, so that they keep their order. A line commits on a connection of
// its own. Once any of its writes is settled, whatever is left goes back to the queue.
//
// Any number of rows may be locked, and connections are few. So the lines that wait for a lock take
// turns on two of them.

const mostLockWaiters = 2;
/** A turn is as long as lets every line have one in about a second, within these bounds. */
const turnMs = { round: 1000, least: 5, most: 250 };

interface Line {
  /** Oldest first. */
  writes: PendingWrite[];
  subjects: SubjectSet;
  isOver: boolean;
}

export class WaitingWrites {
  readonly #database: Database;
  readonly #onRelease: () => void;
  readonly #lines = new Set<Line>();
  /** The writes that must follow several lines. Any line's end sends them back to the queue. */
  #between: Omit<Line, "isOver"> = { writes: [], subjects: new SubjectSet() };
  #overCount = 0;
  /** A group's writes that met a conflict share a line, so that they still share a commit. */
  #conflictLine: Line | undefined;
  /** The lines that wait for their turn. */
  readonly #locked: Line[] = [];
  #lockWaiters = 0;

  /** `onRelease` is called when there is something for `release` to return. */
  constructor(database: Database, onRelease: () => void) {
    this.#database = database;
    this.#onRelease = onRelease;
  }

  precedes(write: PendingWrite): boolean {
    return this.#lines.size > 0 && this.#linesBefore(write).length > 0;
  }

  add(write: PendingWrite, delay: Delay): void {
    const [first, second] = this.#linesBefore(write);
    const line = second ? this.#between : (first ?? this.#lineFor(delay));
    line.writes.push(write);
    line.subjects.add(subjectsOf(write));
  }

  hasReleased(): boolean {
    return this.#overCount > 0;
  }

  /** Takes out the writes that can go back to the queue. Call it only between two groups. */
  release(): PendingWrite[] {
    const over = [...this.#lines].filter(({ isOver }) => isOver);
    const released = [...over, this.#between].flatMap(({ writes }) => writes);
    for (const line of over) this.#lines.delete(line);
    this.#overCount = 0;
    this.#between = { writes: [], subjects: new SubjectSet() };
    return released;
  }

  #linesBefore(write: PendingWrite): Omit<Line, "isOver">[] {
    const subjects = subjectsOf(write);
    return [...this.#lines, this.#between].filter((line) => line.subjects.precedes(subjects));
  }

  #lineFor(delay: Delay): Line {
    if (delay !== "conflict") return this.#startLine(delay);
    this.#conflictLine ??= this.#startLine(delay);
    return this.#conflictLine;
  }

  #startLine(delay: Delay): Line {
    const line: Line = { writes: [], subjects: new SubjectSet(), isOver: false };
    this.#lines.add(line);
    // The rest of the group joins the line first.
    const running = Promise.resolve().then(() => this.#run(line, delay));
    finishBeforeClosing(this.#database, running);
    return line;
  }

  async #run(line: Line, delay: Delay): Promise<void> {
    this.#conflictLine = undefined;
    if (delay === "slow") {
      await this.#tryLine(line, line.writes.splice(0, 1), undefined);
      return;
    }
    // A new line goes first, since most locks are brief.
    this.#locked.unshift(line);
    if (this.#lockWaiters === mostLockWaiters) return;

    this.#lockWaiters++;
    for (let next = this.#locked.shift(); next; next = this.#locked.shift()) {
      const share = (turnMs.round * mostLockWaiters) / (this.#locked.length + 1);
      const lockMs = Math.max(turnMs.least, Math.min(share, turnMs.most));
      await this.#tryLine(next, takeGroup(next.writes), { lockMs });
      if (!next.isOver) this.#locked.push(next);
    }
    this.#lockWaiters--;
  }

  /** Tries to commit the writes that were taken from the front of a line. */
  async #tryLine(line: Line, group: PendingWrite[], patience: Patience | undefined): Promise<void> {
    const left: PendingWrite[] = [];
    const subjectsLeft = new SubjectSet();
    const committer = {
      isGroupCommit: false,
      patience,
      mustWait: (write: PendingWrite) => subjectsLeft.precedes(subjectsOf(write)),
      putOff(write: PendingWrite): void {
        left.push(write);
        subjectsLeft.add(subjectsOf(write));
      },
    };
    await commitGroup(this.#database, committer, group);
    line.writes.unshift(...left);
    if (left.length === group.length) return;

    line.isOver = true;
    this.#overCount++;
    this.#onRelease();
  }
}
