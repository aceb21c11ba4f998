import { z } from "zod";
import { isObject } from "../../schema/objects.ts";
import { nameFrom } from "./names.ts";
import { fraction, type Sample, sampleError } from "./samples.ts";

const deepest = 16;
const mostKeys = 200;

const formats: [code: string, schema: z.ZodType][] = [
  ["z.uuid()", z.uuid()],
  ["z.email()", z.email()],
  ["z.date()", z.iso.datetime({ offset: true })],
  ["z.iso.date()", z.iso.date()],
  ["z.url()", z.url({ protocol: /^https?$/ })],
];

const stringCode = (texts: string[]): string =>
  formats.find(([, schema]) =>
    texts.every((text) => text === text.trim() && schema.safeParse(text).success),
  )?.[0] ?? "z.string()";

function numberCode(numbers: unknown[]): string {
  if (numbers.includes(fraction)) return "z.number()";
  return numbers.some((number) => typeof number === "bigint") ? "z.bigint()" : "z.int()";
}

function valuesByKey(objects: Sample[]): Map<string, unknown[]> {
  const groups = new Map<string, unknown[]>();
  for (const object of objects) {
    for (const [key, value] of Object.entries(object)) {
      if (!groups.get(key)?.push(value)) groups.set(key, [value]);
    }
  }
  return groups;
}

const fieldCode = (values: unknown[], records: number, depth: number): string =>
  codeFor(values, depth + 1) + (values.length < records ? ".optional()" : "");

function checkLegible(key: string): void {
  if (!key.includes("\ufffd")) return;
  throw sampleError(
    `The key ${JSON.stringify(key)} is not in UTF-8 or UTF-16. Save the file as UTF-8.`,
  );
}

/** A key that is a number, a date or a UUID is not the name of a field. */
const isData = (key: string): boolean => /^(\d[\d-]*|[\da-f-]{36})$/i.test(key);

function objectCode(objects: Sample[], depth: number): string {
  const groups = valuesByKey(objects);
  const keys = [...groups.keys()];
  if (keys.length > mostKeys || keys.includes("__proto__") || keys.every(isData)) {
    return `z.record(z.string(), ${codeFor([...groups.values()].flat(), depth + 1)})`;
  }
  keys.forEach(checkLegible);
  const fields = [...groups].map(
    ([key, values]) => `${JSON.stringify(key)}: ${fieldCode(values, objects.length, depth)}`,
  );
  return `z.object({ ${fields} })`;
}

function kindOf(value: unknown): string {
  if (Array.isArray(value)) return "list";
  return value === fraction || typeof value === "bigint" ? "number" : typeof value;
}

/** The code of the narrowest schema, among those worth guessing at, that takes all of these values. */
function codeFor(values: unknown[], depth: number): string {
  const present = values.filter((value) => value !== null);
  if (present.length === 0 || depth > deepest) return "z.unknown()";
  const options = [...Map.groupBy(present, kindOf)].map(([kind, own]) => {
    if (kind === "string") return stringCode(own as string[]);
    if (kind === "number") return numberCode(own);
    if (kind === "list") return `z.array(${codeFor(own.flat(), depth + 1)})`;
    return kind === "boolean" ? "z.boolean()" : objectCode(own.filter(isObject), depth);
  });
  const code = options.length === 1 ? (options[0] as string) : `z.union([${options.sort()}])`;
  return present.length < values.length ? `${code}.nullable()` : code;
}

function fieldName(key: string): string {
  if (/^[A-Za-z]\w*$/.test(key)) return key;
  checkLegible(key);
  const name = nameFrom(key.normalize("NFKD").replace(/\p{M}/gu, "")).camel;
  if (/^[a-z]\w*$/.test(name)) return name;
  const rule =
    "A field's name starts with a letter, and has only letters (a to z), digits and underscores.";
  throw sampleError(
    `The key ${JSON.stringify(key)} cannot be made into a name. ${rule} Change it in the file.`,
  );
}

/** Text that a person may have meant as something else. It stays text, as "007" and "01/02/2024" would be guesses. */
function disguiseOf(values: unknown[]): string | undefined {
  const texts = values.filter((value) => typeof value === "string");
  if (texts.every((text) => /^[+-]?[\d.,]*\d$/.test(text) && !/\..*\./.test(text)))
    return "its numbers in quotes";
  const date = /^(\d{1,4}[/.-]\d\d?[/.-]\d{1,4}|(\d\d?[ -]\w{3,9}|\w{3,9} \d\d?),?[ -]\d{4})(\b|T)/;
  return texts.every((text) => date.test(text))
    ? "dates that are not like 2030-01-31 or 2030-01-31T09:30:00Z"
    : undefined;
}

export interface Inferred {
  fields: { name: string; zod: string }[];
  /** What a person should know about the guess. */
  notes: string[];
}

/** The fields of a document that fits the records. Those that some records lack are optional. */
export function inferFields(samples: Sample[]): Inferred {
  const groups = valuesByKey(samples);
  if (groups.size > mostKeys)
    throw sampleError(`The records have over ${mostKeys} different keys. Give a list of records.`);
  const inferred: Inferred = {
    fields: [],
    notes: [`Read ${samples.length} record${samples.length === 1 ? "" : "s"}.`],
  };
  const keysByName = new Map<string, string>();
  for (const [key, values] of groups) {
    let name = fieldName(key);
    const zod = fieldCode(values, samples.length, 0);
    if (name === "id" && /^z\.uuid\(\)(\.optional\(\))?$/.test(zod)) continue;
    // A document's own id is text, and is always there.
    if (name.toLowerCase() === "id" && (name !== "id" || zod !== "z.string()")) name = "sourceId";
    const twin = keysByName.get(name.toLowerCase());
    if (twin !== undefined) {
      throw sampleError(
        `The keys ${JSON.stringify(twin)} and ${JSON.stringify(key)} would be one field, ${name}. Change one in the file.`,
      );
    }
    keysByName.set(name.toLowerCase(), key);
    if (name !== key)
      inferred.notes.push(`The key ${JSON.stringify(key)} became the field ${name}.`);
    if (zod.includes("z.unknown()"))
      inferred.notes.push(`The records do not show the whole type of ${name}.`);
    if (zod.includes("z.union("))
      inferred.notes.push(`The records have values of more than one type in ${name}.`);
    const disguised = zod.startsWith("z.string()") && disguiseOf(values);
    if (disguised) inferred.notes.push(`${name} is text, because the records have ${disguised}.`);
    inferred.fields.push({ name, zod });
  }
  return inferred;
}
