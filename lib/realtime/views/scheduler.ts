// Decides which live view renders next, and when. All views of a process share one scheduler, which
// works in short slices, so that requests are served in between.

/** How long the scheduler works in one turn of the event loop. A render is never cut short. */
const shortestSliceMs = 0.5;
/** On a busy server, slices grow to this share of the time between them, so that views keep up. */
const shareWhenBusy = 0.25;
const longestSliceMs = 10;

/**
 * With this many renders waiting for the database, only a lane with none waiting starts another.
 * The other connections stay free for requests: of the default 10, reads can have 6.
 */
const mostWaitingFor = (connections: number): number => Math.max(1, Math.min(4, connections - 6));

/** A lane that holds up the process for longer than this then rests for as long again. */
const slowRenderMs = 10;
export const longestRestMs = 1000;

/** What a render may ask of the scheduler. */
export interface Turn {
  /** Says that the render is waiting for the database, until the promise settles. */
  waitFor(read: Promise<unknown>): void;
  /** Returns a promise if the slice is used up. It resolves at the view's next turn. */
  pause(): Promise<void> | undefined;
}

export interface Schedulable {
  /** Must not throw. */
  run(turn: Turn): Promise<void>;
}

/** Work of one kind, such as the views of one name. Each lane gets an equal share of the time. */
interface Lane {
  /** First come, first served. */
  queue: Set<Schedulable>;
  /** Each lets some paused work go on, which comes before the queue. */
  paused: (() => void)[];
  running: number;
  waitingForDatabase: number;
  /** How long it has held the process. The lane with the least goes next. */
  usedMs: number;
  isResting: boolean;
}

export class Scheduler {
  /** Only those that have work, or are resting. */
  readonly #lanes = new Map<string, Lane>();
  readonly #mostWaitingForDatabase: number;
  #waitingForDatabase = 0;
  /** The `usedMs` of the lane that was chosen last. */
  #clockMs = 0;
  #sliceEndsAt = 0;
  #isSlicePlanned = false;
  /** The lane whose work has the process now. It loses it by finishing or by waiting. */
  #holder: Lane | undefined;
  #heldSince = 0;
  #isWatchingForWait = false;

  /** `connections` is the most that the process opens to its database, if there is a limit. */
  constructor(connections = Number.POSITIVE_INFINITY) {
    this.#mostWaitingForDatabase = mostWaitingFor(connections);
  }

  add(name: string, work: Schedulable): void {
    const lane = this.#lanes.get(name) ?? this.#newLane(name);
    lane.queue.add(work);
    this.#planSlice();
  }

  #newLane(name: string): Lane {
    const lane: Lane = {
      queue: new Set(),
      paused: [],
      running: 0,
      waitingForDatabase: 0,
      usedMs: 0,
      isResting: false,
    };
    this.#lanes.set(name, lane);
    return lane;
  }

  #planSlice(): void {
    if (this.#isSlicePlanned) return;
    this.#isSlicePlanned = true;
    const plannedAt = performance.now();
    setImmediate(() => {
      this.#isSlicePlanned = false;
      const now = performance.now();
      const shareMs = Math.min((now - plannedAt) * shareWhenBusy, longestSliceMs);
      this.#sliceEndsAt = now + Math.max(shortestSliceMs, shareMs);
      this.#goOn();
    });
  }

  #canGo({ queue, paused, waitingForDatabase, isResting }: Lane): boolean {
    if (paused.length > 0) return true;
    if (queue.size === 0 || isResting) return false;
    return waitingForDatabase === 0 || this.#waitingForDatabase < this.#mostWaitingForDatabase;
  }

  #nextLane(): Lane | undefined {
    let next: Lane | undefined;
    for (const [name, lane] of this.#lanes) {
      if (lane.queue.size + lane.running === 0 && !lane.isResting) this.#lanes.delete(name);
      if (!this.#canGo(lane)) continue;
      // A lane is owed nothing for the time in which it could not go.
      lane.usedMs = Math.max(lane.usedMs, this.#clockMs);
      if (!next || lane.usedMs < next.usedMs) next = lane;
    }
    this.#clockMs = next?.usedMs ?? this.#clockMs;
    return next;
  }

  /** Gives the process to the next piece of work, now or in the next slice. */
  #goOn(): void {
    this.#hold(undefined);
    const lane = this.#nextLane();
    if (!lane) return;
    if (performance.now() >= this.#sliceEndsAt) {
      this.#planSlice();
      return;
    }
    this.#hold(lane);
    const resume = lane.paused.shift();
    if (resume) resume();
    else void this.#runFirstOf(lane);
  }

  /** Charges the holder for its time, and passes the process to another lane, or to none. */
  #hold(lane: Lane | undefined): void {
    const now = performance.now();
    if (this.#holder) this.#charge(this.#holder, now - this.#heldSince);
    this.#holder = lane;
    this.#heldSince = now;
    if (!lane || this.#isWatchingForWait) return;

    // This fires once no promise is ready to go on. Whoever holds the process then has come to wait
    // for something, and must not keep the rest waiting with it.
    this.#isWatchingForWait = true;
    queueMicrotask(() =>
      process.nextTick(() => {
        this.#isWatchingForWait = false;
        if (this.#holder) this.#goOn();
      }),
    );
  }

  #charge(lane: Lane, ms: number): void {
    lane.usedMs += ms;
    if (ms < slowRenderMs || lane.isResting) return;
    lane.isResting = true;
    const wake = (): void => {
      lane.isResting = false;
      this.#planSlice();
    };
    setTimeout(wake, Math.min(ms, longestRestMs)).unref();
  }

  async #runFirstOf(lane: Lane): Promise<void> {
    const work = lane.queue.values().next().value as Schedulable;
    lane.queue.delete(work);
    lane.running++;
    await work.run({
      waitFor: (read) => this.#countWait(lane, read),
      pause: () =>
        performance.now() < this.#sliceEndsAt
          ? undefined
          : new Promise((resume) => {
              lane.paused.push(resume);
              this.#planSlice();
            }),
    });
    lane.running--;
    this.#goOn();
  }

  #countWait(lane: Lane, read: Promise<unknown>): void {
    lane.waitingForDatabase++;
    this.#waitingForDatabase++;
    const done = (): void => {
      lane.waitingForDatabase--;
      this.#waitingForDatabase--;
      // The render goes on from here.
      this.#hold(lane);
    };
    read.then(done, done);
  }
}
