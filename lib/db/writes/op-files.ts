import { type Attachment, attachmentsIn, keepFiles } from "../../schema/attachment.ts";
import { isObject } from "../../schema/objects.ts";
import { infoOf, isDoc, type Row } from "../documents/doc-info.ts";
import type { Field } from "../documents/field.ts";
import type { Connection } from "../engines/engine.ts";
import type { Writer } from "../store/store.ts";
import type { BuiltRow } from "./build-row.ts";
import { newFieldOp } from "./field-op.ts";
import type { DocOp, Op } from "./op.ts";
import { type PlacedOp, txError } from "./tx-error.ts";

// What an operation does about its attachments. See ../files/records.ts for their table.

/** An operation's fields, where a form's "no file was chosen" leaves the stored list alone. */
export function withKeptFiles({ kind, table, fields }: DocOp): unknown {
  if ((kind !== "update" && kind !== "merge") || !isObject(fields)) return fields;
  let result = fields;
  for (const { name } of infoOf(table).fileFields) {
    if (fields[name] === keepFiles) result = { ...result, [name]: newFieldOp("orElse", []) };
  }
  return result;
}

/** Whether an operation gives a value for a field that holds attachments, or its default may. */
export function mayNameFiles(op: Op | undefined): boolean {
  if (op?.kind === "enqueue" || !isDoc(op?.table)) return false;
  const { fileFields } = infoOf(op.table);
  if (fileFields.length === 0) return false;
  const isGiven = ({ name, initial }: Field): boolean =>
    [op.fields, op.key].some((given) => isObject(given) && given[name] !== undefined) ||
    attachmentsIn(initial?.()).length > 0;
  return fileFields.some(isGiven);
}

/** The name is the document's own. The rest must be as it was stored. */
const identityOf = ({ id, type, size }: Attachment): string => `${id} ${size} ${type}`;

/** It writes to the record, so that a sweep which has already judged the file leaves it alone. */
async function touch(connection: Connection, { id, type, size }: Attachment): Promise<boolean> {
  const sql = `update _bothy_files set touches = touches + 1, keep_until = 0
    where id = ? and type = ? and size = ?`;
  return (await connection.run(sql, [id, type, size])) > 0;
}

/** Throws unless each file that a row newly names is stored. Call it just before the write. */
export async function claimFiles(
  writer: Writer,
  placed: PlacedOp,
  { values }: BuiltRow,
  stored: Row | undefined,
): Promise<void> {
  const info = infoOf(placed.op.table);
  for (const field of info.fileFields) {
    const encoded = values[info.fields.indexOf(field)];
    if (encoded === null) continue;
    const named = new Set(attachmentsIn(stored?.[field.name]).map(identityOf));
    for (const file of attachmentsIn(field.decode(encoded))) {
      if (named.has(identityOf(file))) continue;
      if (writer.batch) writer.batch.assume((connection) => touch(connection, file));
      else if (!(await touch(writer, file))) throw missingFile(placed, field, file);
    }
  }
}

function missingFile(placed: PlacedOp, { name }: Field, { id }: Attachment): Error {
  const problem =
    `"${name}" names ${id}, but no stored file has that id, type and size. ` +
    "It may have been swept or erased. Use a value from an upload or from storeFile, unchanged.";
  return txError("E_FILE_MISSING", placed, problem, { details: { fields: [name] } });
}
