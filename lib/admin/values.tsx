import { isDeepStrictEqual } from "node:util";
import { type AnyDoc, infoOf } from "../db/documents/doc-info.ts";
import type { Child, Markup } from "../html/markup.ts";
import { partAt, previewPart, type ValuePart, wholePart } from "../schema/preview.ts";
import type { Schema } from "../schema/structure.ts";
import { utc } from "./format.tsx";

type Row = Record<string, unknown>;

/** Where the schema is gone nothing says which parts were secret, so all are taken to be. */
export const partOf = (value: unknown, schema: Schema | undefined): ValuePart =>
  schema ? wholePart(value, schema) : { ...wholePart(value), secret: true };

/** A value in about `room` characters, with its secrets masked. */
export function valueText(part: ValuePart, room: number): string {
  const { value, secret } = part;
  const preview = previewPart(part, room);
  if (secret || value === "" || preview.includes("[secret]")) return preview;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return utc(value);
  if (typeof value !== "string") return preview;
  return value.length > room ? `${value.slice(0, room).toWellFormed()}…` : value;
}

export const documentUrl = (table: string, id?: string): string =>
  `/admin/documents/${table}${id === undefined ? "" : `/${encodeURIComponent(id)}`}`;

/** The end of an id, which is where time-ordered ones differ. */
export const shortId = (id: string): string =>
  id.length > 12 ? `…${id.slice(-8).toWellFormed()}` : id;

interface ValueProps {
  table: AnyDoc | undefined;
  row: Row;
  field: string;
  room: number;
}

/** One field of a document. A reference is a link. */
export function Value({ table, row, field, room }: ValueProps): Child {
  const value = row[field];
  if (value === undefined) return <span class="soft">–</span>;
  const info = table && infoOf(table);
  const part = partAt(partOf(row, info?.schema), field, value);
  const ref = info?.fieldsByName.get(field)?.ref;
  if (!ref || part.secret || typeof value !== "string") return valueText(part, room);
  return (
    <a href={documentUrl(ref.table(), value)}>
      <code>{shortId(value)}</code>
    </a>
  );
}

interface DifferenceProps {
  table: AnyDoc | undefined;
  before: Row | undefined;
  after: Row | undefined;
  room: number;
}

/** The fields that differ, each as it was and as it became. */
export function Difference({ table, before = {}, after = {}, room }: DifferenceProps): Markup {
  const changed = Object.keys({ ...before, ...after }).filter(
    (field) => field !== "id" && !isDeepStrictEqual(before[field], after[field]),
  );
  const value = (row: Row, field: string): Child => (
    <Value table={table} row={row} field={field} room={room} />
  );
  return (
    <dl class="fields">
      {changed.map((field) => (
        <>
          <dt>{field}</dt>
          <dd>
            {before[field] !== undefined && <del>{value(before, field)}</del>}
            {before[field] !== undefined && after[field] !== undefined && " → "}
            {after[field] !== undefined && <ins>{value(after, field)}</ins>}
          </dd>
        </>
      ))}
    </dl>
  );
}
