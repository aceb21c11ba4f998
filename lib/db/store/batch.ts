import { isDeepStrictEqual } from "node:util";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { type DocInfo, decodeRow, keyNamesOf, type Row } from "../documents/doc-info.ts";
import type { Connection, Pipeline } from "../engines/engine.ts";
import type { Statement } from "../engines/statement.ts";
import { joinWriters, keyLists, selectAndLock } from "./subject-locks.ts";
import { isWritten, type RowKey, type Subject, tagOf } from "./subjects.ts";

// On Postgres, a group's writes run ahead of the server, so that the whole group takes three round
// trips at most:
//
//   1. Lock and read the documents that its operations will look up.
//   2. Send all the statements. The writes ran without waiting for them: each took its statements
//      to succeed, and each lookup was answered with a *guess*, from the first trip and the writes
//      since.
//   3. Commit, if the server agrees with every guess.
//
// The lookups are sent too, in their places. So a guess that is wrong, as it is after a trigger or
// a cascade, costs only time: group-commit.ts runs the group again, statement by statement.

// These bound the memory of a very large transaction.
const mostPreloaded = 1000;
const mostDeferred = 2000;

/** A row's values, or null where there is no such row. */
type KnownRow = readonly unknown[] | null;

function keysOfRow(info: DocInfo, values: readonly unknown[]): RowKey[] {
  const valueOfField = (name: string): unknown =>
    values[info.fields.findIndex((field) => field.name === name)];
  return keyNamesOf(info)
    .map((names) => ({ names, params: names.map(valueOfField) }))
    .filter(({ params }) => !params.includes(null));
}

export class Batch {
  readonly #pipeline: Pipeline;
  /** By the tags of their keys. */
  readonly #known = new Map<string, KnownRow | undefined>();
  /** What the current unit has replaced in `#known`, oldest first. */
  #replaced: [tag: string, row: KnownRow | undefined][] = [];
  /** Each tells, after the next trip, whether something that was taken for granted holds. */
  readonly #checks: Promise<boolean>[] = [];
  #isGuessing = false;

  constructor(pipeline: Pipeline) {
    this.#pipeline = pipeline;
  }

  /** The first trip. For a single lookup it would save nothing. */
  async preload(subjects: Subject[]): Promise<void> {
    const lookedUp = subjects.filter(({ isLookedUp }) => isLookedUp).slice(0, mostPreloaded);
    if (lookedUp.length < 2) return;
    this.#isGuessing = true;
    for (const { sql } of joinWriters(lookedUp)) void this.#pipeline.later.run(sql);
    const reads = keyLists(lookedUp, isWritten).map(async (list) => {
      const { info } = list.first;
      const { sql, params } = selectAndLock(list, info.columns);
      const rows = await this.#pipeline.later.values(sql, params, info.wide);
      for (const key of list.keys) this.#know(tagOf(info, key), null);
      for (const row of rows) this.#learn(info, row[0], row);
    });
    await this.#pipeline.send();
    await Promise.all(reads);
  }

  /** What `select` is expected to find by this key, or undefined if it has to be asked. */
  guess(info: DocInfo, key: RowKey, select: Statement): { doc: Row | undefined } | undefined {
    const known = this.#known.get(tagOf(info, key));
    if (known === undefined) return undefined;
    const docOf = (row?: KnownRow): Row | undefined => (row ? decodeRow(info, row) : undefined);
    this.assume(async (connection) => {
      const [found] = await connection.values(select.sql, select.params, info.wide);
      return isDeepStrictEqual(docOf(found), docOf(known));
    });
    return { doc: docOf(known) };
  }

  /** Defers a statement that gives a document these values, or with null deletes it. */
  store(
    info: DocInfo,
    id: unknown,
    row: KnownRow,
    { sql, params }: Statement,
  ): MaybePromise<unknown> {
    void this.#pipeline.later.run(sql, params);
    if (this.#isGuessing) this.#learn(info, id, row);
    if (this.#pipeline.countDeferred() >= mostDeferred) return this.#pipeline.send();
  }

  /** Defers the one statement that `work` sends at once. The work is over before the commit. */
  defer(work: (connection: Connection) => unknown): void {
    this.assume(async (connection) => {
      await work(connection);
      return true;
    });
  }

  beginUnit(): void {
    this.#replaced = [];
  }

  undoUnit(): void {
    for (const [tag, row] of this.#replaced.toReversed()) this.#known.set(tag, row);
  }

  /** The second trip, if anything has to be checked. Throws if the group must not commit. */
  async confirm(): Promise<void> {
    if (this.#checks.length === 0) return;
    await this.#pipeline.send();
    const verdicts = await Promise.all(this.#checks);
    if (verdicts.includes(false)) throw new Error("A batch took something wrong for granted");
  }

  /**
   * Takes something for granted, and defers the statement that `holds` sends at once to check it.
   * Whatever that throws is met again, and reported, when the group runs without a batch.
   */
  assume(holds: (connection: Connection) => Promise<boolean>): void {
    this.#checks.push(holds(this.#pipeline.later).catch(() => false));
  }

  #know(tag: string, row: KnownRow): void {
    this.#replaced.push([tag, this.#known.get(tag)]);
    this.#known.set(tag, row);
  }

  #learn(info: DocInfo, id: unknown, row: KnownRow): void {
    const old = this.#known.get(tagOf(info, { names: ["id"], params: [id] }));
    if (old) for (const key of keysOfRow(info, old)) this.#know(tagOf(info, key), null);
    if (row) for (const key of keysOfRow(info, row)) this.#know(tagOf(info, key), row);
  }
}
