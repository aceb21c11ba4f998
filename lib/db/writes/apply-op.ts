import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { isObject } from "../../schema/objects.ts";
import { type DocInfo, findDoc, infoOf, type Row } from "../documents/doc-info.ts";
import { readOne, selectByKey } from "../queries/lookup.ts";
import type { OpJudge, OpRules } from "../store/access.ts";
import type { Database, Writer } from "../store/store.ts";
import { buildRow, givenFields, type RowBase } from "./build-row.ts";
import { type DocOp, type Op, writeJob } from "./op.ts";
import { claimFiles, mayNameFiles } from "./op-files.ts";
import { checkWrite, forbiddenOp, type JudgedOp, mayRead } from "./op-rules.ts";
import { storedKey } from "./op-subjects.ts";
import { invalidError, type PlacedOp, showValue, txError } from "./tx-error.ts";
import { deleteRow, refusedRowOf, type SaveMode, saveRow } from "./write-row.ts";

// What each kind of operation does.

/** An operation on a document, and all that it works with. */
interface RunningOp extends PlacedOp {
  writer: Writer;
  info: DocInfo;
  database: Database;
  /** Set if a rule holds for it. */
  judge: OpJudge | undefined;
}

const isJudged = (running: RunningOp): running is RunningOp & JudgedOp =>
  running.judge !== undefined;

/** The document that the operation's key finds, even if a rule hides it. */
function readStored({ writer, info, op }: RunningOp): MaybePromise<Row | undefined> {
  const select = selectByKey(info, op.key);
  const guess = writer.batch?.guess(info, storedKey(info, op.key), select);
  return guess ? guess.doc : readOne(writer, info, select);
}

async function unlessHidden(running: RunningOp, stored: Row | undefined): Promise<Row | undefined> {
  return stored && isJudged(running) && !(await mayRead(running, stored.id)) ? undefined : stored;
}

/** The document that the operation's key finds. One that a rule hides is missing. */
function readCurrent(running: RunningOp): MaybePromise<Row | undefined> {
  const stored = readStored(running);
  return running.judge ? andThen(stored, (row) => unlessHidden(running, row)) : stored;
}

/** Stores `base` with the operation's fields laid over it. */
function save(running: RunningOp, base: RowBase, mode: SaveMode): Promise<Row> {
  const { writer, info } = running;
  const built = buildRow(running, info, base, writer.now);
  const storeRow = (): Promise<Row> => saveRow(writer, running, info, built, mode);
  const store = mayNameFiles(running.op)
    ? (): Promise<Row> => claimFiles(writer, running, built, base.stored).then(storeRow)
    : storeRow;
  if (!isJudged(running)) return store();
  const { values } = built;
  return checkWrite(running, { kind: mode, id: values[0] as string, row: values }).then(store);
}

const saveChanges = (running: RunningOp, stored: Row): Promise<Row> =>
  save(running, { values: stored, stored }, "update");

function put(running: RunningOp): Promise<Row> {
  try {
    return save(running, { values: {} }, "upsert");
  } catch (error) {
    return putOverStored(running, error);
  }
}

/**
 * A put reads nothing, unless its fields are refused. They may have come from a lookup, with nested
 * keys that only another release knows, and the stored document then vouches for those.
 */
async function putOverStored(running: RunningOp, refusal: unknown): Promise<Row> {
  const { writer, info } = running;
  const { id } = givenFields(running, info);
  const found = id === undefined ? id : await readOne(writer, info, selectByKey(info, { id }));
  const stored = await unlessHidden(running, found);
  if (!stored) throw refusal;
  return save(running, { values: {}, stored }, "upsert");
}

/**
 * Whether an insert clashed on the very key that was just looked up in vain. Then another
 * transaction has committed it meanwhile, which Postgres does not always report as a conflict.
 */
function lostRace({ info, op }: RunningOp, error: unknown): error is BothyError {
  const refused = refusedRowOf(error);
  if (!refused) return false;
  const { names, params } = storedKey(info, op.key);
  const fields = refused.named[0]?.fields ?? [];
  const isSought = (name: string): boolean =>
    names.includes(name) && refused.wanted.values[name] === params[names.indexOf(name)];
  return fields.length === names.length && fields.every(isSought);
}

async function merge(running: RunningOp): Promise<Row> {
  const stored = await readStored(running);
  if (stored && isJudged(running) && !(await mayRead(running, stored.id))) {
    throw forbiddenOp(running, running.judge.hiddenRefusal());
  }
  if (stored) return saveChanges(running, stored);
  const { key } = running.op;
  // A plain insert, so that the id offered for a new document cannot replace another that has it.
  try {
    return await save(running, { values: isObject(key) ? key : { id: key } }, "insert");
  } catch (error) {
    if (lostRace(running, error)) running.writer.noteConflict?.(error);
    throw error;
  }
}

async function update(running: RunningOp): Promise<Row> {
  const current = await readCurrent(running);
  const { id } = givenFields(running, running.info);
  if (!current) {
    const problem = `there is no such ${running.info.name}. To create it, use op.merge.`;
    throw txError("E_TX_MISSING", running, problem);
  }
  if (id !== undefined && id !== current.id) {
    const message = "An id cannot change";
    throw invalidError(running, [{ path: ["id"], value: id, rule: "immutable", message }]);
  }
  return saveChanges(running, current);
}

async function remove(running: RunningOp): Promise<undefined> {
  const { writer, info, database } = running;
  const current = await readCurrent(running);
  if (!current) return;
  if (isJudged(running)) await checkWrite(running, { kind: "delete", id: current.id });
  await deleteRow(writer, running, info, current.id, database);
}

/** To `op.match`, null and undefined both mean that a field has no value. */
function isSameValue(left: unknown, right: unknown): boolean {
  return (left ?? undefined) === (right ?? undefined) || isDeepStrictEqual(left, right);
}

async function match(running: RunningOp): Promise<Row | undefined> {
  const { op, info } = running;
  const current = await readCurrent(running);
  if (op.fields === null) {
    if (!current) return undefined;
    throw txError("E_TX_MATCH", running, `expected no such ${info.name}, but there is one.`);
  }

  const expected = givenFields(running, info);
  if (!current) throw txError("E_TX_MATCH", running, `there is no such ${info.name}.`);
  for (const [name, value] of Object.entries(expected)) {
    if (isSameValue(current[name], value)) continue;
    const problem =
      `expected "${name}" to be ${showValue(info, name, value)}, ` +
      `but it is ${showValue(info, name, current[name])}.`;
    throw txError("E_TX_MATCH", running, problem, { details: { fields: [name] } });
  }
  return current;
}

const docOps: Record<DocOp["kind"], (running: RunningOp) => Promise<Row | undefined>> = {
  put,
  merge,
  update,
  delete: remove,
  match,
};

/** What all the operations of one `submitTx` share. */
export interface OpSetting {
  database: Database;
  rules: OpRules | undefined;
}

/** Runs `ops[index]` of a transaction. Returns its entry in the result's `docs`. */
export function applyOp(
  writer: Writer,
  { database, rules }: OpSetting,
  op: Op,
  index: number,
): Promise<unknown> {
  // The list may hold anything, such as the false of `condition && op.put(…)`.
  if (op?.kind === "enqueue") return op.queue[writeJob](writer, op.input, op.options);
  if (!Object.hasOwn(docOps, op?.kind)) {
    const message = `ops[${index}] is not an operation. Make one with op.put, op.update and so on.`;
    throw new BothyError("E_TX_INVALID", message);
  }

  const info = infoOf(op.table);
  if (!findDoc(database.sys.schema, info.name)) {
    const problem = `${info.name} is not in the system's schema. Export it from src/schema.ts.`;
    throw txError("E_DOC_UNKNOWN", { op, index }, problem);
  }
  return docOps[op.kind]({ op, index, writer, info, database, judge: rules?.(info) });
}
