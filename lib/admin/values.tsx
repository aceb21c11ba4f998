// Shows the values of documents and jobs. Every value passes through here, to have secrets masked.
import { isDeepStrictEqual } from "node:util";
import { type AnyDoc, infoOf } from "../db/documents/doc-info.ts";
import type { Child, Markup } from "../html/markup.ts";
import { partAt, previewPart, type ValuePart, wholePart } from "../schema/preview.ts";
import type { Schema } from "../schema/structure.ts";
import { formatUtc } from "./format.tsx";
import { documentUrl } from "./urls.ts";

/** A document, or an old version of one, whose schema may since have changed or gone. */
type ShownRow = Record<string, unknown>;

/**
 * Pairs a value with its schema, which says what in it is secret. With no schema, as for a document
 * that the app no longer has, all of it is taken to be secret.
 */
export const partOf = (value: unknown, schema: Schema | undefined): ValuePart =>
  schema ? wholePart(value, schema) : { ...wholePart(value), secret: true };

/** Returns a value in about `maxLength` characters, with its secrets masked. */
export function valueText(part: ValuePart, maxLength: number): string {
  const { value, secret } = part;
  const preview = previewPart(part, maxLength);
  if (secret || value === "" || preview.includes("[secret]")) return preview;

  // A date or a text with nothing to mask reads better without the preview's code style.
  if (value instanceof Date && !Number.isNaN(value.getTime())) return formatUtc(value);
  if (typeof value !== "string") return preview;
  return value.length > maxLength ? `${value.slice(0, maxLength).toWellFormed()}…` : value;
}

const maxWholeIdLength = 12;
const shortIdLength = 8;

/** Returns the end of a long id, which is where ids that start with the time differ. */
export const shortId = (id: string): string =>
  id.length > maxWholeIdLength ? `…${id.slice(-shortIdLength).toWellFormed()}` : id;

interface ValueProps {
  /** Undefined for a document that the schema no longer has. */
  table: AnyDoc | undefined;
  row: ShownRow;
  field: string;
  maxLength: number;
}

/** Shows one field of a document. A ref is a link to the document that it names. */
export function Value({ table, row, field, maxLength }: ValueProps): Child {
  const value = row[field];
  if (value === undefined) return <span class="soft">–</span>;

  const info = table && infoOf(table);
  const part = partAt(partOf(row, info?.schema), field, value);
  const ref = info?.fieldsByName.get(field)?.ref;
  if (!ref || part.secret || typeof value !== "string") return valueText(part, maxLength);
  return (
    <a href={documentUrl(ref.table(), value)}>
      <code>{shortId(value)}</code>
    </a>
  );
}

interface DifferenceProps {
  /** Undefined for a document that the schema no longer has. */
  table: AnyDoc | undefined;
  before: ShownRow | undefined;
  after: ShownRow | undefined;
  maxLength: number;
}

/** Shows the fields that differ between two versions, each as it was and as it became. */
export function Difference({ table, before = {}, after = {}, maxLength }: DifferenceProps): Markup {
  const changed = Object.keys({ ...before, ...after }).filter(
    (field) => field !== "id" && !isDeepStrictEqual(before[field], after[field]),
  );
  const value = (row: ShownRow, field: string): Child => (
    <Value table={table} row={row} field={field} maxLength={maxLength} />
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
