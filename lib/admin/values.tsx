// Shows the values of documents and jobs. Every value passes through here, to have secrets masked.
import { isDeepStrictEqual } from "node:util";
import { type AnyDoc, findDoc, infoOf } from "../db/documents/doc-info.ts";
import type { Child, Markup } from "../html/markup.ts";
import type { Attachment } from "../schema/attachment.ts";
import { partAt, previewPart, type ValuePart, wholePart } from "../schema/preview.ts";
import type { Schema } from "../schema/structure.ts";
import { maskPasswordInUrl } from "../schema/url-password.ts";
import type { Ctx } from "../system/system.ts";
import { FileLinks, filesIn } from "./file-links.tsx";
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
  // A date or a text reads better without the preview's code style.
  if (!secret && value instanceof Date && !Number.isNaN(value.getTime())) return formatUtc(value);
  if (secret || typeof value !== "string" || value === "") return previewPart(part, maxLength);

  const text = maskPasswordInUrl(value);
  return text.length > maxLength ? `${text.slice(0, maxLength).toWellFormed()}…` : text;
}

/** One field of a document, paired with its schema. */
export const fieldPart = (table: AnyDoc | undefined, field: string, value: unknown): ValuePart =>
  partAt(partOf({}, table && infoOf(table).schema), field, value);

const maxWholeIdLength = 12;
const shortIdLength = 8;

/** Returns the end of a long id, which is where ids that start with the time differ. */
export const shortId = (id: string): string =>
  id.length > maxWholeIdLength ? `…${id.slice(-shortIdLength).toWellFormed()}` : id;

/** Whether a table's ids are secret, as when each is the token of an invitation. */
export const hasSecretIds = (table: AnyDoc | undefined): boolean =>
  table !== undefined && fieldPart(table, "id", "").secret;

/** Whether one id is secret: by its table, or as a URL with a password. */
export const isSecretId = (table: AnyDoc | undefined, id: string): boolean =>
  hasSecretIds(table) || maskPasswordInUrl(id) !== id;

interface DocumentLinkProps {
  ctx: Ctx;
  /** The name of the document's table. */
  name: string;
  id: string;
  /** What to show in place of the id. */
  children?: Child;
}

/** Links to a document, unless the address would give away a secret id. */
export function DocumentLink({ ctx, name, id, children }: DocumentLinkProps): Child {
  if (isSecretId(findDoc(ctx.schema, name), id)) return children ?? "[secret]";
  return <a href={documentUrl(name, id)}>{children ?? <code>{shortId(id)}</code>}</a>;
}

interface ValueProps {
  ctx: Ctx;
  /** Undefined for a document that the schema no longer has. */
  table: AnyDoc | undefined;
  row: ShownRow;
  field: string;
  maxLength: number;
}

/** Shows one field of a document. A ref or an attachment is a link to what it names. */
export function Value({ ctx, table, row, field, maxLength }: ValueProps): Child {
  const value = row[field];
  if (value === undefined) return <span class="soft">–</span>;

  const part = fieldPart(table, field, value);
  const files = filesIn(part);
  if (files.length > 0) {
    const holdsOnlyFiles = [value].flat().every((item) => files.includes(item as Attachment));
    return (
      <>
        {!holdsOnlyFiles && `${valueText(part, maxLength)} `}
        <FileLinks ctx={ctx} files={files} maxLength={maxLength} />
      </>
    );
  }

  const ref = table && infoOf(table).fieldsByName.get(field)?.ref;
  if (!ref || part.secret || typeof value !== "string") return valueText(part, maxLength);
  return <DocumentLink ctx={ctx} name={ref.table()} id={value} />;
}

interface DifferenceProps {
  ctx: Ctx;
  /** Undefined for a document that the schema no longer has. */
  table: AnyDoc | undefined;
  before: ShownRow | undefined;
  after: ShownRow | undefined;
  maxLength: number;
}

/** Shows the fields that differ between two versions, each as it was and as it became. */
export function Difference({
  ctx,
  table,
  before = {},
  after = {},
  maxLength,
}: DifferenceProps): Markup {
  const changed = Object.keys({ ...before, ...after }).filter(
    (field) => field !== "id" && !isDeepStrictEqual(before[field], after[field]),
  );
  const value = (row: ShownRow, field: string): Child => (
    <Value ctx={ctx} table={table} row={row} field={field} maxLength={maxLength} />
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
