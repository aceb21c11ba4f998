import { finishBeforeClosing } from "./commit.ts";
import { type Committer, commitGroup, takeGroup } from "./group-commit.ts";
import type { Database, PendingWrite } from "./store.ts";
import { patienceMs, WaitingWrites } from "./waiting-writes.ts";

// A process's writes go through one queue, a group at a time. So that none holds up the rest, a
// write that needs a locked row, or is slow, is put off to waiting-writes.ts.

class WriteQueue implements Committer {
  readonly isGroupCommit = true;
  readonly patienceMs = patienceMs;
  readonly #database: Database;
  readonly #waiting: WaitingWrites;
  /** Oldest first. */
  #pending: PendingWrite[] = [];
  #isCommitting = false;

  constructor(database: Database) {
    this.#database = database;
    this.#waiting = new WaitingWrites(database, () => this.#start());
  }

  add(write: PendingWrite): void {
    this.#pending.push(write);
    this.#start();
  }

  mustWait: Committer["mustWait"] = (write) => this.#waiting.precedes(write);
  putOff: Committer["putOff"] = (write, delay) => this.#waiting.add(write, delay);

  #start(): void {
    if (this.#isCommitting) return;
    this.#isCommitting = true;
    finishBeforeClosing(this.#database, this.#commitAll());
  }

  async #commitAll(): Promise<void> {
    do {
      // Waiting for the end of this turn of the event loop lets all of its requests share a commit.
      await new Promise(setImmediate);
      if (this.#waiting.hasReleased())
        this.#pending = this.#waiting.release().concat(this.#pending);
      const group = { writes: takeGroup(this.#pending), isBatched: true };
      await commitGroup(this.#database, this, group);
    } while (this.#pending.length > 0 || this.#waiting.hasReleased());
    this.#isCommitting = false;
  }
}

const queues = new WeakMap<Database, WriteQueue>();

export function addToWriteQueue(database: Database, write: PendingWrite): void {
  let queue = queues.get(database);
  if (!queue) {
    queue = new WriteQueue(database);
    queues.set(database, queue);
  }
  queue.add(write);
}
