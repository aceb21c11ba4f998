import { BothyError } from "../../../schema/error.ts";
import type { Dialect, Kind, Transaction } from "../engine.ts";
import { quoteText } from "../sql-text.ts";
import { adaptForSqlite } from "./adapt.ts";
import { definitionsOf, describe } from "./describe.ts";
import { makeWayFor } from "./hand-made.ts";
import { logFormat, startLogging, stopLogging } from "./log-triggers.ts";
import { alterColumn, rebuild } from "./rebuild.ts";

const types: Record<Kind, string> = {
  text: "text",
  int: "integer",
  float: "real",
  boolean: "integer",
  date: "integer",
  // `blob` is the one type that converts nothing. A value past 64 bits stays text in it, where an
  // `integer` column would round the value.
  bigint: "blob",
  set: "text",
  json: "text",
};

async function checkReferences(tx: Transaction): Promise<void> {
  const [broken] = await tx.all<{ table: string; parent: string }>(
    "select * from pragma_foreign_key_check limit 1",
  );
  if (!broken) return;
  const message = `Rows of ${broken.table} refer to a ${broken.parent} that does not exist.`;
  throw new BothyError("E_TX_REF", message);
}

/** The field with its column's affinity, and otherwise just as the table held it. */
function fieldOfImage(image: string, field: string, kind: Kind): string {
  const value = `${image} ->> ${quoteText(field)}`;
  const type = types[kind];
  if (type === "text") return `cast(${value} as text)`;
  // Plain SQL can leave 1.5 or 'abc' in an integer column, which a cast would change, as one to
  // `blob` would a number. The second select is never reached: it gives the whole its affinity.
  const asStored =
    type === "real" ? `iif(typeof(${value}) = 'integer', 1.0 * (${value}), ${value})` : value;
  return `(select ${asStored} union all select cast(null as ${type}))`;
}

/** A migration changes a column by copying its table's rows into a table named `__new_…`. */
const notNullFailure = /NOT NULL constraint failed: (?:__new_)?(\w+)\.(\w+)/;

export const sqliteDialect: Dialect = {
  name: "sqlite",
  types,
  logFormat,
  startLogging,
  stopLogging,
  paramOfKind: (kind) => (types[kind] === "blob" ? "?" : `cast(? as ${types[kind]})`),
  definitionsOf,
  fieldOfImage,
  seqOfDocument(row, end, seq, condition = "true") {
    const [pick, side] = end === "first" ? ["min", ">="] : ["max", "<="];
    return `(select ${pick}(e.seq) from _bothy_log e
      where e.tbl = ${row}.tbl and e.doc = ${row}.doc and e.seq ${side} ${seq} and ${condition})`;
  },
  adapt: adaptForSqlite,
  // An app cannot add functions to SQLite.
  kindsOfFunctions: async () => (name) => (/^random(blob)?$/.test(name) ? "random" : "plain"),
  describe,
  alterColumn,
  rebuild,
  makeWayFor,
  unfilledColumn(failure) {
    const [, table, column] = notNullFailure.exec(failure.message) ?? [];
    return table && column ? { table, column } : undefined;
  },
  checkReferences,
  // Foreign keys are off in a schema transaction, so there is only the check at the end.
  beginLoad: async (tx) => () => checkReferences(tx),
};
