// Leads from a place in a checked form or body back to the place where it was sent. The two differ
// where a list's indexes had gaps, or where the schema dropped or moved rows.

import { isDeepStrictEqual } from "node:util";
import { isPlainObject } from "../../schema/objects.ts";
import { pathAsSent } from "../../schema/sent-indexes.ts";
import { facetsOf, type Schema, schemasAt } from "../../schema/structure.ts";
import { defOf } from "../../schema/zod-internals.ts";

/** A form or a body that has passed one schema. */
export interface AcceptedInput {
  source: "form" | "body";
  schema: Schema;
  /** What the schema was given. */
  sent: unknown;
  /** What the schema made of it. */
  value: unknown;
}

/** A schema may have trimmed a text, or changed its case. */
const tidied = (value: unknown): unknown =>
  typeof value === "string" ? value.trim().toLowerCase() : value;

export const isSameOnceTidied = (left: unknown, right: unknown): boolean =>
  isDeepStrictEqual(tidied(left), tidied(right));

/** Counts a point for each value that two rows share, and half a point for a tidied one. */
function likeness(row: unknown, sentRow: unknown): number {
  const pairs = isPlainObject(row)
    ? Object.entries(row).map(([name, value]) => [value, Object(sentRow)[name]])
    : [[row, sentRow]];
  let points = 0;
  for (const [value, sent] of pairs) {
    if (value === undefined || !isSameOnceTidied(value, sent)) continue;
    points += typeof value === "string" && value !== sent ? 0.5 : 1;
  }
  return points;
}

/** Returns the place in `sentRows` of the row that is most like `rows[index]`, if one is. */
function findSentRow(rows: unknown[], index: number, sentRows: unknown[]): number | undefined {
  const points = sentRows.map((sentRow) => likeness(rows[index], sentRow));
  const most = points.reduce((left, right) => Math.max(left, right), 0);
  if (rows.length === sentRows.length && points[index] === most) return index;

  const place = points.indexOf(most);
  return most > 0 && place === points.lastIndexOf(most) ? place : undefined;
}

/**
 * Turns a path into the checked value into one as it was sent. The path ends early, at a list, if
 * its row cannot be told from the others.
 */
export function sentPathOf(input: AcceptedInput, path: readonly PropertyKey[]): PropertyKey[] {
  let { value, sent } = input;
  let schemas = [input.schema];
  let isTransformed = false;
  const sentPath: PropertyKey[] = [];

  for (const key of path) {
    isTransformed ||= schemas.flatMap(facetsOf).some((facet) => defOf(facet).type === "pipe");
    let sentKey: PropertyKey | undefined = key;
    if (Array.isArray(value) && Array.isArray(sent) && Object.hasOwn(value, key)) {
      const mayHaveMoved = isTransformed || value.length !== sent.length;
      if (mayHaveMoved) sentKey = findSentRow(value, Number(key), sent);
    }
    if (sentKey === undefined) break;

    sentPath.push(sentKey);
    value = Object(value)[key];
    sent = Object(sent)[sentKey];
    schemas = schemasAt(schemas, sentKey);
  }
  return pathAsSent(input.sent, sentPath);
}
