import type { BothyError } from "../../schema/error.ts";
import type { Clash } from "../../schema/error-details.ts";
import { type DocInfo, decodeRow, type Row } from "../documents/doc-info.ts";
import { hasCode } from "../engines/errors.ts";
import { quote } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { clashOn, valuesOfClash, type WantedRow } from "../queries/clashes.ts";
import type { Database, Writer } from "../store/store.ts";
import type { BuiltRow } from "./build-row.ts";
import { deleteSql, refsIn } from "./delete-sql.ts";
import { type PlacedOp, showFields, takenText, txError } from "./tx-error.ts";

// The statements that store and delete a document, and what to say when a constraint refuses them.

/**
 * An "upsert" replaces the document that has the same id, where an "insert" fails. An "update"
 * writes only the fields that have changed. The others may hold what this release cannot read.
 */
export type SaveMode = InsertMode | "update";
type InsertMode = "insert" | "upsert";

const insertSqlByDoc = new WeakMap<DocInfo, Record<InsertMode, string>>();

function insertSqlOf(info: DocInfo): Record<InsertMode, string> {
  let sql = insertSqlByDoc.get(info);
  if (!sql) {
    const marks = info.fields.map(() => "?").join(", ");
    const insert = `insert into ${quote(info.name)} (${info.columns}) values (${marks})`;
    const [_id, ...others] = info.fields;
    const assignments = others.map(({ name }) => `${quote(name)} = excluded.${quote(name)}`);
    const action = assignments.length > 0 ? `update set ${assignments.join(", ")}` : "nothing";
    sql = { insert, upsert: `${insert} on conflict (id) do ${action}` };
    insertSqlByDoc.set(info, sql);
  }
  return sql;
}

/** Undefined for an update that has nothing to write. */
function statementFor(info: DocInfo, built: BuiltRow, mode: SaveMode): Statement | undefined {
  const { values, changed } = built;
  if (mode !== "update") return { sql: insertSqlOf(info)[mode], params: values };
  if (changed.length === 0) return undefined;
  const assignments = changed.map((place) => `${quote(info.fields[place]?.name ?? "")} = ?`);
  const [id] = values;
  return {
    sql: `update ${quote(info.name)} set ${assignments.join(", ")} where id = ?`,
    params: [...changed.map((place) => values[place]), id],
  };
}

/** For an engine that does not say which reference is broken. Returns that field, as a list. */
async function findBrokenRef(writer: Writer, info: DocInfo, row: Row): Promise<string[]> {
  for (const { name, ref } of info.fields) {
    if (!ref || typeof row[name] !== "string") continue;
    const sql = `select 1 from ${quote(ref.table())} where id = ?`;
    const targets = await writer.values(sql, [row[name]]);
    if (targets.length === 0) return [name];
  }
  return [];
}

/** A row that broke a unique key, and the clash that the engine named. */
interface RefusedRow {
  wanted: WantedRow;
  named: Clash[];
}

const refusedRows = new WeakMap<object, RefusedRow>();

/** Returns the row behind an E_TX_UNIQUE from {@link saveRow}. */
export const refusedRowOf = (error: unknown): RefusedRow | undefined =>
  refusedRows.get(Object(error));

function uniqueError(
  placed: PlacedOp,
  info: DocInfo,
  built: BuiltRow,
  mode: SaveMode,
  cause: BothyError,
): BothyError {
  const values = Object.fromEntries(info.fields.map(({ name }, at) => [name, built.values[at]]));
  const wanted = { values, replaces: mode === "insert" ? undefined : values.id };
  const fields = cause.details?.fields as string[];
  const clash = Object.assign(clashOn(info, fields, wanted), { index: placed.index });

  const problem = takenText(info, [valuesOfClash(clash) ?? {}]);
  const details = { fields, clashes: [clash] };
  const error = txError("E_TX_UNIQUE", placed, problem, { cause, details });
  refusedRows.set(error, { wanted, named: [clash] });
  return error;
}

/** Stores a row from `buildRow`. Returns the document as a later read will see it. */
export async function saveRow(
  writer: Writer,
  placed: PlacedOp,
  info: DocInfo,
  built: BuiltRow,
  mode: SaveMode,
): Promise<Row> {
  const row = decodeRow(info, built.values);
  const statement = statementFor(info, built, mode);
  if (!statement) return row;
  if (writer.batch) {
    await writer.batch.store(info, row.id, built.values, statement);
    return row;
  }
  try {
    const running = writer.run(statement.sql, statement.params);
    if (running instanceof Promise) await running;
    return row;
  } catch (cause) {
    if (hasCode(cause, "E_TX_UNIQUE")) throw uniqueError(placed, info, built, mode, cause);
    if (!hasCode(cause, "E_TX_REF")) throw cause;
    const named = cause.details?.fields as string[];
    const fields = named.length > 0 ? named : await findBrokenRef(writer, info, row);
    const target = info.fieldsByName.get(fields[0] ?? "")?.ref?.table();
    const problem = `${showFields(info, fields, row)} refers to a ${target} that does not exist.`;
    throw txError("E_TX_REF", placed, problem, { cause, details: { fields } });
  }
}

export async function deleteRow(
  writer: Writer,
  placed: PlacedOp,
  info: DocInfo,
  id: string,
  { engine, sys: { schema } }: Database,
): Promise<void> {
  const statement = { sql: deleteSql(engine.dialect, schema, info), params: [id] };
  if (writer.batch) {
    await writer.batch.store(info, id, null, statement);
    return;
  }
  try {
    await writer.run(statement.sql, statement.params);
  } catch (cause) {
    if (!hasCode(cause, "E_TX_REF")) throw cause;
    const restricting = refsIn(schema, "restrict").filter(({ target }) => target === info.name);
    const referrers = restricting.map(({ table, column }) => `${table}.${column}`).join(" or ");
    const problem =
      `${referrers || "a ref"} still refers to it, or to what it would cascade to. ` +
      "Delete those documents first, or give the ref an onDelete.";
    throw txError("E_TX_REF", placed, problem, { cause });
  }
}
