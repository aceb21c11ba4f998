import { BothyError } from "../../schema/error.ts";
import type { Flat } from "../../schema/flat.ts";
import type { AnyDoc } from "../documents/doc-info.ts";
import type { Doc, DocInput, Key } from "../documents/doc-types.ts";
import type { Writer } from "../store/store.ts";
import { type FieldOp, type FieldValue, newFieldOp } from "./field-op.ts";

// An operation is plain data that says what to write. apply-op.ts carries it out, and field-op.ts
// resolves the field operations.

/** The key of a queue's function that inserts a job. It lets this layer enqueue without jobs/. */
export const writeJob: unique symbol = Symbol.for("bothy.writeJob");

/** What `op.enqueue` needs of a queue. */
export interface Enqueuer<Input, Options, Result> {
  name: string;
  [writeJob]: (writer: Writer, input: Input, options: Options | undefined) => Promise<Result>;
}

/** An operation on one document. Its `key` and `fields` are checked when it is applied. */
export interface DocOp {
  kind: "put" | "merge" | "update" | "delete" | "match";
  table: AnyDoc;
  key?: unknown;
  fields?: unknown;
}

interface EnqueueOp {
  kind: "enqueue";
  queue: Enqueuer<unknown, unknown, unknown>;
  input: unknown;
  options: unknown;
}

/** Only for the compiler: no operation has this key. */
declare const result: unique symbol;

/** One operation of a transaction, made by `op`. `Result` is its entry in `docs`. */
export type Op<Result = unknown> = (DocOp | EnqueueOp) & { readonly [result]?: Result };

type ValuesOrOps<D> = { [K in keyof D]: FieldValue<D[K]> };
type WritableFields<T extends AnyDoc> = ValuesOrOps<Omit<DocInput<T>, "id">>;
type OptionalId = { id?: string };

/**
 * The operations of {@link submitTx}, and the operations on one field that can stand in for a
 * value.
 */
export const op = {
  /**
   * Writes a whole document, replacing any with the same `id`. Without an `id` it gets a
   * time-ordered UUID.
   */
  put: <T extends AnyDoc>(table: T, fields: Flat<OptionalId & WritableFields<T>>): Op<Doc<T>> => ({
    kind: "put",
    table,
    fields,
  }),

  /**
   * Changes the document with this id or unique key, or creates it. An `id` among the fields is
   * used only for a new document.
   */
  merge: <T extends AnyDoc>(
    table: T,
    key: Key<T>,
    fields: Flat<OptionalId & Partial<WritableFields<T>>> = {} as never,
  ): Op<Doc<T>> => ({
    kind: "merge",
    table,
    key,
    fields,
  }),

  /**
   * Changes some fields of a document, which must exist. A field given as undefined is left as it
   * is.
   */
  update: <T extends AnyDoc>(
    table: T,
    key: Key<T>,
    fields: Flat<Partial<WritableFields<T>>>,
  ): Op<Doc<T>> => ({
    kind: "update",
    table,
    key,
    fields,
  }),

  /** Deletes a document, if it exists. */
  delete: <T extends AnyDoc>(table: T, key: Key<T>): Op<undefined> => ({
    kind: "delete",
    table,
    key,
  }),

  /**
   * Aborts the transaction unless the document exists and has these values, where undefined means
   * absent. With null in place of the fields, aborts unless there is no such document.
   */
  match: ((table: AnyDoc, key: unknown, fields: unknown) => ({
    kind: "match",
    table,
    key,
    fields,
  })) as {
    <T extends AnyDoc>(table: T, key: Key<T>, fields: null): Op<undefined>;
    <T extends AnyDoc>(table: T, key: Key<T>, fields: Partial<Doc<T>>): Op<Doc<T>>;
  },

  /** Adds a job to a queue, if and only if the transaction commits. */
  enqueue: <Input, Options, Result>(
    queue: Enqueuer<Input, Options, Result>,
    input: NoInfer<Input>,
    options?: NoInfer<Options>,
  ): Op<Result> => {
    if (!queue?.[writeJob]) {
      throw new BothyError(
        "E_TX_INVALID",
        "op.enqueue takes a queue made by queue(), then its input.",
      );
    }
    return { kind: "enqueue", queue: queue as EnqueueOp["queue"], input, options };
  },

  /** The time of the transaction: one instant for all its operations. */
  now: newFieldOp("now", undefined),

  /** Removes an optional field. One with a default goes back to it. */
  dissoc: newFieldOp("dissoc", undefined),

  /** Adds to a number, which counts as its default or 0 where it is absent. */
  add: <N extends number | bigint>(amount: N): FieldOp<"add", N> => newFieldOp("add", amount),

  /** Adds to a set or an array the items that it lacks. */
  union: <const Item>(...items: Item[]): FieldOp<"union", Unfrozen<Item>[]> =>
    newFieldOp("union", items as Unfrozen<Item>[]),

  /** Takes items out of a set or an array. */
  difference: <const Item>(...items: Item[]): FieldOp<"difference", Unfrozen<Item>[]> =>
    newFieldOp("difference", items as Unfrozen<Item>[]),

  /** Sets a field only where it has no value yet. */
  orElse: <const V>(value: V): FieldOp<"orElse", Unfrozen<V>> =>
    newFieldOp("orElse", value as Unfrozen<V>),
};

/**
 * A literal keeps its exact type, so that it can be an enum's value, but not the `readonly` that
 * comes with that.
 */
type Unfrozen<T> = T extends
  | Date
  | ReadonlySet<unknown>
  | ReadonlyMap<unknown, unknown>
  | FieldOp<string, unknown>
  ? T
  : { -readonly [K in keyof T]: Unfrozen<T[K]> };
