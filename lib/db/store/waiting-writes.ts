import { setTimeout as sleep } from "node:timers/promises";
import { finishBeforeClosing } from "./commit.ts";
import { type Committer, commitGroup, takeGroup } from "./group-commit.ts";
import { findLocked } from "./probes.ts";
import { subjectsOf } from "./run-group.ts";
import type { Database, Delay, PendingWrite } from "./store.ts";
import { SubjectIndex } from "./subject-index.ts";
import { commonSubjects } from "./subjects.ts";

// The writes that the queue has put off. Each starts a *line*, or joins that of an earlier write to
// its documents, so that they keep their order. When a line is over, whatever is left in it goes
// back to the queue. What ends it depends on why it began:
//
//   conflict   Its writes commit aside, where they may lock more than the queue would wait for.
//   slow       Its first write commits aside, however long that takes.
//   locked     Its lock is found to be free. Any number of lines can wait in this way, on no
//              connection. But a busy row is never free, so after a while it does as a slow one.

/** Longer than another process's batch takes, and the most that one write may hold up the rest. */
export const patienceMs = 100;
/** How many lines may each keep a connection for long. One is always left for a slow line. */
const mostPatientLines = 3;
const lookEveryMs = 20;
const lookForMs = 1000;

/** Writes that keep their order, oldest first. */
interface WriteOrder {
  writes: PendingWrite[];
}

interface Line extends WriteOrder {
  delay: Delay;
  state: "new" | "waiting" | "committing" | "over";
}

const firstOf = ({ writes }: Line): PendingWrite => writes[0] as PendingWrite;

/** A line's first write, and the next ones for as long as they can need no other lock. */
function takeAlike(line: Line): PendingWrite[] {
  const subjects = subjectsOf(firstOf(line));
  const isAlike = (write: PendingWrite, place: number): boolean =>
    place === 0 || commonSubjects(subjectsOf(write), subjects).length === subjectsOf(write).length;
  const group = takeGroup(line.writes);
  const end = group.findIndex((write, place) => !isAlike(write, place));
  if (end > 0) line.writes.unshift(...group.splice(end));
  return group;
}

export class WaitingWrites {
  readonly #database: Database;
  readonly #onRelease: () => void;
  /** Oldest first. */
  #lines: Line[] = [];
  /** The writes that must follow several lines. Any line's end sends them back to the queue. */
  readonly #between: WriteOrder = { writes: [] };
  readonly #index = new SubjectIndex<WriteOrder>();
  #patientCount = 0;
  #isLooking = false;

  /** `onRelease` is called when there is something for `release` to return. */
  constructor(database: Database, onRelease: () => void) {
    this.#database = database;
    this.#onRelease = onRelease;
  }

  precedes(write: PendingWrite): boolean {
    return this.#lines.length > 0 && this.#index.precedes(subjectsOf(write));
  }

  add(write: PendingWrite, delay: Delay): void {
    const earlier = this.#index.ownersBefore(subjectsOf(write));
    const first: WriteOrder | undefined = earlier.next().value;
    const order = earlier.some((other) => other !== first)
      ? this.#between
      : (first ?? this.#lineFor(delay));
    write.delay = undefined;
    if (delay === "locked") write.lockedSince ??= performance.now();
    order.writes.push(write);
    this.#index.add(order, subjectsOf(write));
  }

  hasReleased(): boolean {
    return this.#lines.some(({ state }) => state === "over");
  }

  /** Takes out the writes that can go back to the queue. Call it only between two groups. */
  release(): PendingWrite[] {
    const over = this.#lines.filter(({ state }) => state === "over");
    this.#lines = this.#lines.filter(({ state }) => state !== "over");
    return [...over, this.#between].flatMap((order) => {
      this.#index.delete(order);
      return order.writes.splice(0);
    });
  }

  #lineFor(delay: Delay): Line {
    // A group's writes that met a conflict share a line, so that they still share a commit.
    const isShared = (line: Line): boolean => line.state === "new" && line.delay === "conflict";
    const shared = delay === "conflict" && this.#lines.find(isShared);
    if (shared) return shared;

    const line: Line = { writes: [], delay, state: "new" };
    const isFirstNew = this.#lines.at(-1)?.state !== "new";
    this.#lines.push(line);
    // The rest of the group joins its lines first.
    if (isFirstNew) this.#inBackground(Promise.resolve().then(() => this.#serveLines()));
    return line;
  }

  #inBackground(work: Promise<void>): void {
    finishBeforeClosing(this.#database, work);
  }

  #waitsForLock(line: Line): boolean {
    return line.state === "waiting" && line.delay === "locked";
  }

  /** Starts whatever is due. */
  #serveLines(): void {
    for (const line of this.#lines) {
      if (line.state === "new") line.state = "waiting";
      if (line.state !== "waiting") continue;
      if (line.delay === "conflict") {
        this.#inBackground(this.#commitAside(line, takeGroup(line.writes), patienceMs));
      } else if (this.#mayBePatient(line)) {
        this.#inBackground(this.#commitPatiently(line));
      }
    }
    if (!this.#isLooking && this.#lines.some(this.#waitsForLock)) this.#inBackground(this.#look());
  }

  #mayBePatient(line: Line): boolean {
    if (line.delay !== "locked") return this.#patientCount < mostPatientLines;
    const waitedMs = performance.now() - (firstOf(line).lockedSince ?? 0);
    return waitedMs > lookForMs && this.#patientCount < mostPatientLines - 1;
  }

  /** Ends the lines whose locks are free. It rests for longer where there are many. */
  async #look(): Promise<void> {
    this.#isLooking = true;
    let restMs = lookEveryMs;
    while (this.#lines.some(this.#waitsForLock)) {
      await sleep(restMs);
      const startedAt = performance.now();
      const lines = this.#lines.filter(this.#waitsForLock);
      const firsts = lines.map(firstOf);
      const locked = new Set((await findLocked(this.#database, firsts)) ?? firsts);
      restMs = lookEveryMs + 2 * (performance.now() - startedAt);
      for (const line of lines) {
        if (this.#waitsForLock(line) && !locked.has(firstOf(line))) this.#end(line);
      }
      this.#serveLines();
    }
    this.#isLooking = false;
  }

  async #commitPatiently(line: Line): Promise<void> {
    const writes = line.delay === "locked" ? takeAlike(line) : line.writes.splice(0, 1);
    this.#patientCount++;
    await this.#commitAside(line, writes, undefined);
    this.#patientCount--;
    this.#serveLines();
  }

  /** Commits writes from the front of a line, on a connection of their own, and ends the line. */
  async #commitAside(line: Line, writes: PendingWrite[], limitMs?: number): Promise<void> {
    line.state = "committing";
    const left: PendingWrite[] = [];
    const subjectsLeft = new SubjectIndex<PendingWrite>();
    const committer: Committer = {
      isGroupCommit: false,
      patienceMs: limitMs,
      mustWait: (write) => subjectsLeft.precedes(subjectsOf(write)),
      putOff(write, delay) {
        if (delay !== "follows") write.delay = delay;
        left.push(write);
        subjectsLeft.add(write, subjectsOf(write));
      },
    };
    await commitGroup(this.#database, committer, { writes, isBatched: writes.length > 1 });
    line.writes.unshift(...left);
    this.#end(line);
  }

  #end(line: Line): void {
    line.state = "over";
    this.#onRelease();
  }
}
