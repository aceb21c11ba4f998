// An engine stops at the first unique key that a write breaks, and the two try their keys in
// different orders. After such a failure, this file asks about every key.

import { BothyError } from "../../schema/error.ts";
import type { Clash } from "../../schema/error-details.ts";
import { type DocInfo, keyNamesOf } from "../documents/doc-info.ts";
import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";

/** A row that a write was to store. */
export interface WantedRow {
  /** Its values as they are stored, by field. One that is not known is left out. */
  values: Record<string, unknown>;
  /** The id of the stored row that it would replace, with which it cannot clash. */
  replaces?: unknown;
}

/** How many operations or rows are looked at, from the first that may clash. */
export const mostChecked = 100;

/** The values are kept out of an error's `details`, which reach the log, as they may be secret. */
const valuesByClash = new WeakMap<Clash, Record<string, unknown>>();

/** The values that are taken, by field, where they are known. */
export const valuesOfClash = (clash: Clash): Record<string, unknown> | undefined =>
  valuesByClash.get(clash);

/** Returns the clash of a row on the key with these fields. */
export function clashOn(info: DocInfo, fields: string[], { values }: WantedRow): Clash {
  const clash = { table: info.name, fields: [...fields] };
  const decoded = fields.map((name) => [name, info.fieldsByName.get(name)?.decode(values[name])]);
  valuesByClash.set(clash, Object.fromEntries(decoded));
  return clash;
}

/**
 * Returns the keys on which a row clashes, in the order of the schema. `earlier` are rows of the
 * same statement, which are not stored.
 */
export async function clashesOfRow(
  connection: Connection,
  info: DocInfo,
  row: WantedRow,
  earlier: WantedRow[] = [],
): Promise<Clash[]> {
  const clashes: Clash[] = [];
  for (const key of keyNamesOf(info)) {
    const params = key.map((name) => row.values[name]);
    if (params.some((value) => value === undefined || value === null)) continue;

    const condition = key.map((name) => `${quote(name)} = ?`).join(" and ");
    const sql = `select id from ${quote(info.name)} where ${condition}`;
    const holders = await connection.values(sql, params);
    const isTaken =
      holders.some(([id]) => id !== row.replaces) ||
      earlier.some(({ values }) => key.every((name) => values[name] === row.values[name]));
    if (isTaken) clashes.push(clashOn(info, key, row));
  }
  return clashes;
}

/** Returns an E_TX_UNIQUE that names these clashes in place of its own. */
export function withClashes(error: BothyError, clashes: Clash[], message: string): BothyError {
  const [first] = clashes;
  const ofFirstOp = clashes.filter(({ index }) => index === first?.index);
  const fields = [...new Set(ofFirstOp.flatMap((clash) => clash.fields))];
  const { code, cause, publicMessage, details } = error;
  return new BothyError(code, message, {
    cause,
    publicMessage,
    details: { ...details, table: first?.table, fields, clashes },
  });
}
