// A file input cannot show the stored file, so a form that sends no file means "leave it alone",
// and needs a word to mean "remove it". The schema checks both as an empty field. This file keeps
// which was meant, until the check is over.

import { isBlank, type SubmittedField } from "./field-names.ts";

/** The text that empties a field for attachments. */
export const removalText = "remove";

export type FileIntent = "keep" | "remove";

const intentsByObject = new WeakMap<object, Map<string, FileIntent>>();

const isRemoval = ({ name, value }: SubmittedField): boolean =>
  name === "" && value === removalText;

/** Whether the fields of one name say "remove", with no file beside that. */
export const asksToRemove = (fields: SubmittedField[]): boolean =>
  fields.some(isRemoval) && fields.every((field) => isRemoval(field) || isBlank(field));

/** Notes what the fields that were read into `object[key]` meant, if they held no file. */
export function noteFileIntent(object: object, key: string, fields: SubmittedField[]): void {
  const isRemoved = asksToRemove(fields);
  if (!isRemoved && !fields.every(isBlank)) return;
  const intents = intentsByObject.get(object) ?? new Map<string, FileIntent>();
  intentsByObject.set(object, intents.set(key, isRemoved ? "remove" : "keep"));
}

/** Joins two readings of the same fields, with their notes. */
export function mergeFileIntents(left: object, right: object): object {
  const merged = { ...left, ...right };
  const intents = [left, right].flatMap((side) => [...(intentsByObject.get(side) ?? [])]);
  if (intents.length > 0) intentsByObject.set(merged, new Map(intents));
  return merged;
}

/** What the client meant by `sent[key]`, unless it sent a value. JSON keeps by leaving out. */
export const fileIntentOf = (sent: Record<string, unknown>, key: string): FileIntent | undefined =>
  intentsByObject.get(sent)?.get(key) ?? (sent[key] === undefined ? "keep" : undefined);
