import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { copyRow } from "../engines/row-values.ts";
import { type FollowedQuery, nextMoment } from "./followed-queries.ts";

// Keeps the answers to queries for a short while, so that renders which make the same query run it
// once. An answer is the engine's bare rows, from which each render decodes objects of its own.

export interface SharedAnswer {
  /** How the rows were asked for, such as in lists or as objects. */
  form: string;
  /** The moment at which the query was sent. */
  readAt: number;
  /** The moment at which its rows came. Infinity until then. */
  answeredAt: number;
  rows: MaybePromise<object[]>;
  bytes: number;
}

/** Past this, the answers that were used longest ago are dropped. The newest always stays. */
const mostBytes = 16 * 1024 * 1024;
/** They are all dropped when none has been used for between one and two of these. */
const idleMs = 1000;
const bytesPerAnswer = 500;
const bytesPerValue = 24;

function sizeOf(rows: object[]): number {
  let bytes = bytesPerAnswer;
  for (const row of rows) {
    for (const value of Array.isArray(row) ? row : Object.values(row)) {
      bytes += bytesPerValue + (value?.length ?? 0);
    }
  }
  return bytes;
}

/** An answer's rows, with nothing in them that another render has. */
export const copyOfRows = ({ rows }: SharedAnswer): MaybePromise<object[]> =>
  andThen(rows, (ready) => ready.map(copyRow));

export class SharedAnswers {
  /** In the order of their last use. */
  readonly #answers = new Map<FollowedQuery, SharedAnswer>();
  #bytes = 0;
  #wasUsed = false;
  #idleTimer: NodeJS.Timeout | undefined;

  /** An answer that was read after a moment, and that no change since is known to have outdated. */
  find(query: FollowedQuery, form: string, after: number): SharedAnswer | undefined {
    const answer = this.#answers.get(query);
    if (answer?.form !== form || answer.readAt < Math.max(after, query.changedAt)) return undefined;
    this.#keep(query, answer);
    return answer;
  }

  /** Runs a query, and keeps its answer unless it fails. */
  read(query: FollowedQuery, form: string, run: () => MaybePromise<object[]>): SharedAnswer {
    this.#drop(query);
    const answer = { form, readAt: nextMoment(), answeredAt: Infinity, rows: run(), bytes: 0 };
    this.#keep(query, answer);

    const isKept = (): boolean => this.#answers.get(query) === answer;
    const counted = andThen(answer.rows, (rows) => {
      answer.rows = rows;
      answer.answeredAt = nextMoment();
      if (isKept()) this.#count(answer, sizeOf(rows));
    });
    if (counted instanceof Promise) counted.catch(() => isKept() && this.#drop(query));
    return answer;
  }

  #keep(query: FollowedQuery, answer: SharedAnswer): void {
    this.#answers.delete(query);
    this.#answers.set(query, answer);
    this.#wasUsed = true;
    this.#idleTimer ??= setInterval(() => this.#dropAllIfIdle(), idleMs).unref();
  }

  #dropAllIfIdle(): void {
    if (!this.#wasUsed) {
      this.#answers.clear();
      this.#bytes = 0;
      clearInterval(this.#idleTimer);
      this.#idleTimer = undefined;
    }
    this.#wasUsed = false;
  }

  #count(newest: SharedAnswer, bytes: number): void {
    newest.bytes = bytes;
    this.#bytes += bytes;
    for (const [query, answer] of this.#answers) {
      if (this.#bytes <= mostBytes) return;
      if (answer !== newest) this.#drop(query);
    }
  }

  #drop(query: FollowedQuery): void {
    this.#bytes -= this.#answers.get(query)?.bytes ?? 0;
    this.#answers.delete(query);
  }
}
