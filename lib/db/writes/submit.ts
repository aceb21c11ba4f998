import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import type { Ctx } from "../../system/system.ts";
import {
  type DocInfo,
  decodeRow,
  documentsOf,
  findDoc,
  infoOf,
  type Row,
} from "../documents/doc.ts";
import { hasCode } from "../engines/errors.ts";
import { quote } from "../engines/sql-text.ts";
import { byKey, readOne } from "../queries/lookup.ts";
import { perform } from "../store/commit.ts";
import { type Database, storeOf, type Writer } from "../store/store.ts";
import { buildRow, fieldsOf } from "./build-row.ts";
import type { Op } from "./op.ts";
import { invalid, type PlacedOp, show, showFields, txError } from "./tx-error.ts";

/** What a transaction gives back. */
export interface TxResult<Ops extends readonly Op[] = Op[]> {
  /** Its id in the log. Inside `transact` it is NaN until the commit. */
  txId: number;
  /** For each operation, the document as that operation left it. */
  docs: { -readonly [K in keyof Ops]: Ops[K] extends Op<infer Result> ? Result : never };
}

const writes = new WeakMap<DocInfo, { insert: string; upsert: string }>();

function writesOf(info: DocInfo): { insert: string; upsert: string } {
  let sql = writes.get(info);
  if (!sql) {
    const insert = `insert into ${quote(info.name)} (${info.columns}) values (${info.fields.map(() => "?").join(", ")})`;
    const assignments = info.fields
      .slice(1)
      .map(({ name }) => `${quote(name)} = excluded.${quote(name)}`);
    const action = assignments.length > 0 ? `update set ${assignments.join(", ")}` : "nothing";
    sql = { insert, upsert: `${insert} on conflict (id) do ${action}` };
    writes.set(info, sql);
  }
  return sql;
}

/** SQLite does not say which reference is broken, but its transaction is still there to ask. */
async function brokenRef(writer: Writer, info: DocInfo, row: Row): Promise<string[]> {
  for (const { name, ref } of info.fields) {
    if (!ref || typeof row[name] !== "string") continue;
    const found = await writer.values(`select 1 from ${quote(ref.table())} where id = ?`, [
      row[name],
    ]);
    if (found.length === 0) return [name];
  }
  return [];
}

async function save(
  writer: Writer,
  step: PlacedOp,
  info: DocInfo,
  base: Record<string, unknown>,
  how: "insert" | "upsert" = "upsert",
): Promise<Row> {
  const values = buildRow(step, info, base, writer.now);
  const row = decodeRow(info, values);
  try {
    await writer.run(writesOf(info)[how], values);
    return row;
  } catch (cause) {
    if (!hasCode(cause, "E_TX_UNIQUE", "E_TX_REF")) throw cause;
    const fields =
      (cause.details?.fields as string[] | undefined) ?? (await brokenRef(writer, info, row));
    const target = info.fieldsByName.get(fields[0] ?? "")?.ref?.table();
    const problem =
      cause.code === "E_TX_UNIQUE"
        ? `another ${info.name} has ${showFields(info, fields, row)}, which must be unique.`
        : `${showFields(info, fields, row)} refers to a ${target} that does not exist.`;
    throw txError(cause.code, step, problem, { cause, details: { fields } });
  }
}

function match(step: PlacedOp, info: DocInfo, current: Row | undefined): Row | undefined {
  if (step.op.fields === null) {
    if (current)
      throw txError("E_TX_MATCH", step, `expected no such ${info.name}, but there is one.`);
    return undefined;
  }
  const expected = Object.entries(fieldsOf(step, info));
  if (!current) throw txError("E_TX_MATCH", step, `there is no such ${info.name}.`);
  for (const [name, value] of expected) {
    const [held, wanted] = [current[name] ?? undefined, value ?? undefined];
    if (held === wanted || isDeepStrictEqual(held, wanted)) continue;
    const problem = `expected "${name}" to be ${show(info, name, value)}, but it is ${show(info, name, current[name])}.`;
    throw txError("E_TX_MATCH", step, problem, { details: { fields: [name] } });
  }
  return current;
}

async function remove(
  writer: Writer,
  { sys }: Database,
  step: PlacedOp,
  info: DocInfo,
  id: string,
): Promise<undefined> {
  try {
    await writer.run(`delete from ${quote(info.name)} where id = ?`, [id]);
  } catch (cause) {
    if (!hasCode(cause, "E_TX_REF")) throw cause;
    const referrers = documentsOf(sys.schema)
      .map(infoOf)
      .flatMap(({ name, fields }) =>
        fields
          .filter(({ ref }) => ref?.onDelete === "restrict" && ref.table() === info.name)
          .map((field) => `${name}.${field.name}`),
      );
    const problem = `${referrers.join(" or ") || "a ref"} still refers to it, or to what it would cascade to. Delete those documents first, or give the ref an onDelete.`;
    throw txError("E_TX_REF", step, problem, { cause });
  }
}

async function applyKeyed(
  writer: Writer,
  database: Database,
  step: PlacedOp,
  info: DocInfo,
): Promise<unknown> {
  const { kind, key } = step.op;
  const current = await readOne(writer, info, byKey(info, key));
  if (kind === "match") return match(step, info, current);
  if (kind === "delete") return current && remove(writer, database, step, info, current.id);
  const { id } = fieldsOf(step, info);
  // A plain insert, so that the id offered for a new document cannot replace another that has it.
  if (kind === "merge" && !current)
    return save(writer, step, info, isObject(key) ? key : { id: key }, "insert");
  if (!current)
    throw txError(
      "E_TX_MISSING",
      step,
      `there is no such ${info.name}. To create it, use op.merge.`,
    );
  if (kind === "update" && id !== undefined && id !== current.id) {
    throw invalid(step, [
      { path: ["id"], value: id, rule: "immutable", message: "An id cannot change" },
    ]);
  }
  return save(writer, step, info, current);
}

function apply(writer: Writer, database: Database, op: Op, index: number): Promise<unknown> {
  if (op?.kind === "enqueue") return op.write(writer);
  if (!["put", "merge", "update", "delete", "match"].includes(op?.kind)) {
    throw new BothyError(
      "E_TX_INVALID",
      `ops[${index}] is not an operation. Make one with op.put, op.update and so on.`,
    );
  }
  const info = infoOf(op.table);
  if (!findDoc(database.sys.schema, info.name)) {
    const problem = `${info.name} is not in the system's schema. Export it from src/schema.ts.`;
    throw txError("E_DOC_UNKNOWN", { op, index }, problem);
  }
  return op.kind === "put"
    ? save(writer, { op, index }, info, {})
    : applyKeyed(writer, database, { op, index }, info);
}

const stamp = (result: { txId: number }, txId: number): void => {
  result.txId = txId;
};

/**
 * Applies the operations in order, all or none, checking each document that results against its schema.
 * Once it resolves, the write is on disk and every read sees it.
 *
 * @example const { docs: [saved] } = await submitTx(ctx, [op.update(user, id, { credits: op.add(-50) })]);
 */
export async function submitTx<const Ops extends readonly Op[]>(
  ctx: Ctx,
  ops: Ops,
): Promise<TxResult<Ops>> {
  const store = storeOf(ctx);
  if (!Array.isArray(ops))
    throw new BothyError("E_TX_INVALID", "submitTx takes a list: submitTx(ctx, [op.put(…)]).");
  const work = async (writer: Writer): Promise<TxResult<Ops>> => {
    const docs: unknown[] = [];
    for (const op of ops) docs.push(await apply(writer, store.database, op, docs.length));
    return { txId: Number.NaN, docs: docs as TxResult<Ops>["docs"] };
  };
  return perform(store, ctx.user?.id, work, {
    onCommit: stamp,
    oneWrite: ops.length === 1 && ops[0]?.kind !== "enqueue",
  });
}
