// Guesses a document's fields from sample records: a name and a schema for each key, with notes on
// what the user should check.
import type { FieldDeclaration } from "./fields.ts";
import { nameFrom } from "./names.ts";
import { type Sample, sampleError } from "./samples.ts";
import { checkKeyEncoding, fieldCode, maxKeys, valuesByKey } from "./zod-code.ts";

export interface InferredFields {
  fields: FieldDeclaration[];
  /** What the user should know about the guess. */
  notes: string[];
}

const withoutAccents = (text: string): string => text.normalize("NFKD").replace(/\p{M}/gu, "");

/** Returns a key as it is if a field can have that name, and otherwise in camel case. */
function nameForKey(key: string): string {
  if (/^[A-Za-z]\w*$/.test(key)) return key;

  checkKeyEncoding(key);
  const name = nameFrom(withoutAccents(key)).camel;
  if (/^[a-z]\w*$/.test(name)) return name;

  const rule =
    "A field's name starts with a letter, and has only letters (a to z), digits and underscores.";
  throw sampleError(
    `The key ${JSON.stringify(key)} cannot be made into a name. ${rule} Change it in the file.`,
  );
}

/** Returns the field that a key becomes, or undefined where the document's automatic id will do. */
function inferField(
  key: string,
  values: unknown[],
  recordCount: number,
): FieldDeclaration | undefined {
  const name = nameForKey(key);
  const zod = fieldCode(values, recordCount);
  if (name.toLowerCase() !== "id") return { name, zod };

  // A document's id is text and is always there, so any other sort of id gets a field of its own.
  if (name === "id") {
    if (zod === "z.uuid()" || zod === "z.uuid().optional()") return undefined;
    if (zod === "z.string()") return { name, zod };
  }
  return { name: "sourceId", zod };
}

/** Such as "007" or "-1,234.5", but not "1.2.3". */
const looksLikeNumber = (text: string): boolean =>
  /^[+-]?[\d.,]*\d$/.test(text) && !/\..*\./.test(text);

/** Starts like "01/02/2024", "1 Feb 2024" or "February 1, 2024". */
const looksLikeDate = (text: string): boolean =>
  /^(\d{1,4}[/.-]\d\d?[/.-]\d{1,4}|(\d\d?[ -]\w{3,9}|\w{3,9} \d\d?),?[ -]\d{4})(\b|T)/.test(text);

/**
 * Says what a field's texts seem to hold, if that is numbers or dates. They stay text, because to
 * read "007" or "01/02/2024" as anything else would be a guess.
 */
function describeLookalikes(values: unknown[]): string | undefined {
  const texts = values.filter((value) => typeof value === "string");
  if (texts.every(looksLikeNumber)) return "its numbers in quotes";
  if (texts.every(looksLikeDate)) {
    return "dates that are not like 2030-01-31 or 2030-01-31T09:30:00Z";
  }
  return undefined;
}

function notesAbout({ name, zod }: FieldDeclaration, key: string, values: unknown[]): string[] {
  const notes: string[] = [];
  if (name !== key) notes.push(`The key ${JSON.stringify(key)} became the field ${name}.`);
  if (zod.includes("z.unknown()")) notes.push(`The records do not show the whole type of ${name}.`);
  if (zod.includes("z.union(")) {
    notes.push(`The records have values of more than one type in ${name}.`);
  }

  const lookalikes = zod.startsWith("z.string()") ? describeLookalikes(values) : undefined;
  if (lookalikes) notes.push(`${name} is text, because the records have ${lookalikes}.`);
  return notes;
}

/** Returns the fields of a document that fits the records. A field that some lack is optional. */
export function inferFields(samples: Sample[]): InferredFields {
  const groups = valuesByKey(samples);
  if (groups.size > maxKeys) {
    throw sampleError(`The records have over ${maxKeys} different keys. Give a list of records.`);
  }

  const fields: FieldDeclaration[] = [];
  const notes = [`Read ${samples.length} record${samples.length === 1 ? "" : "s"}.`];
  const keysByLowerName = new Map<string, string>();
  for (const [key, values] of groups) {
    const field = inferField(key, values, samples.length);
    if (!field) continue;

    const earlierKey = keysByLowerName.get(field.name.toLowerCase());
    if (earlierKey !== undefined) {
      throw sampleError(
        `The keys ${JSON.stringify(earlierKey)} and ${JSON.stringify(key)} would be one field, ` +
          `${field.name}. Change one in the file.`,
      );
    }
    keysByLowerName.set(field.name.toLowerCase(), key);

    fields.push(field);
    notes.push(...notesAbout(field, key, values));
  }
  return { fields, notes };
}
