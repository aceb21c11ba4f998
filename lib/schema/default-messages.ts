// The English messages that end users see where the app has written none. humanize.ts chooses
// between these and the app's.

import { ownValue } from "./objects.ts";
import type { Problem } from "./problem.ts";
import { eitherOf, showOptions, type UnionWants } from "./wanted.ts";

/** What to ask for, by the type or the string format that was expected. */
const wantedByKind: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  bigint: "a whole number",
  date: "a valid date",
  datetime: "a valid date and time",
  time: "a valid time",
  email: "a valid email address",
  url: "a web address, such as https://example.com",
  e164: "a phone number with its country code, such as +441632960000",
  boolean: "yes or no",
  array: "a list",
  tuple: "a list",
  set: "a list",
  map: "a list of pairs",
  object: "a group of fields",
  record: "a group of fields",
  file: "a file",
  null: "nothing",
  undefined: "nothing",
};

const counted = (count: unknown, noun: string): string =>
  `${count} ${noun}${count === 1 ? "" : "s"}`;

const sizeUnits = [
  { unit: "GB", power: 3 },
  { unit: "MB", power: 2 },
  { unit: "kB", power: 1 },
];

/** A limit as it was most likely meant: both 5,000,000 and 5 × 1024 × 1024 are "5 MB". */
export function fileSize(bytes: number): string {
  for (const { unit, power } of sizeUnits) {
    const base = bytes % 1024 ** power === 0 ? 1024 : 1000;
    const unitBytes = base ** power;
    // Rounded down, to one decimal place.
    if (bytes >= unitBytes) return `${Math.floor((bytes / unitBytes) * 10) / 10} ${unit}`;
  }
  return counted(bytes, "byte");
}

function outOfRange({ rule, params }: Problem): string {
  const tooSmall = rule === "too_small";
  const limit = tooSmall ? params.minimum : params.maximum;
  const direction = tooSmall ? "at least" : "at most";
  const bound = params.exact ? "exactly" : direction;
  switch (params.origin) {
    case "string":
      return `Enter ${bound} ${counted(limit, "character")}.`;
    case "array":
    case "set":
    case "map":
      return `Choose ${bound} ${counted(limit, "item")}.`;
    case "file":
      return `Choose a file of ${bound} ${fileSize(Number(limit))}.`;
    case "date": {
      const day = new Date(Number(limit)).toISOString().replace("T00:00:00.000Z", "");
      const side = tooSmall ? "after" : "before";
      return `Enter a date ${params.inclusive ? "on or " : ""}${side} ${day}.`;
    }
    default:
      if (params.inclusive === false) {
        return `Enter a number ${tooSmall ? "greater" : "less"} than ${limit}.`;
      }
      return `Enter ${limit} or ${tooSmall ? "more" : "less"}.`;
  }
}

/** Everyday names for the media types whose own names say little. */
const fileTypeNames: Record<string, string> = {
  "audio/mpeg": "MP3",
  "application/vnd.openxmlformats-officedocument.wordprocessingml.document": "DOCX",
  "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "XLSX",
  "application/vnd.openxmlformats-officedocument.presentationml.presentation": "PPTX",
  "image/svg+xml": "SVG",
  "image/webp": "WebP",
  "text/plain": "plain text",
  "video/quicktime": "MOV",
};

/** "image/*" is "image", and "application/pdf" is "PDF". */
function nameOfFileType(type: string): string {
  const [family = "", subtype = ""] = type.split("/");
  if (subtype === "*") return family;
  return (
    ownValue(fileTypeNames, type) ?? (/^\w{2,5}$/.test(subtype) ? subtype.toUpperCase() : type)
  );
}

/** An attachment's type is judged by its bytes, so the file's name may well look right. */
function wrongFileType(types: string[]): string {
  const wanted = eitherOf([...new Set(types.map(nameOfFileType))]);
  const article = /^(image|audio|application|AVIF|MP|MOV|SVG|HTML|X)/.test(wanted) ? "an" : "a";
  return `Choose ${article} ${wanted} file. The contents of this one are of another type.`;
}

function notAnOption({ value, params }: Problem): string {
  const options = params.values as unknown[];
  if (params.origin === "file") return wrongFileType(options as string[]);
  if (options.length === 1 && options[0] === true) return "Tick this box to continue.";
  if (typeof File !== "undefined" && value instanceof File) {
    return `Choose a file of type ${options.join(" or ")}.`;
  }
  return chooseAmong(options);
}

function chooseAmong(options: readonly unknown[]): string {
  const shown = showOptions(options.filter((option) => option !== undefined));
  if (shown.length > 1) return `Choose one of the options: ${eitherOf(shown)}.`;
  return shown.length > 0 ? `Choose ${shown[0]}.` : "Leave this empty.";
}

function notInUnion({ kinds, values }: UnionWants): string {
  if (kinds.length === 0) return chooseAmong(values);
  const named = kinds.map(
    (kind) => ownValue(wantedByKind, kind) ?? (kind.startsWith("text ") ? kind : `a valid ${kind}`),
  );
  return `Enter ${eitherOf([...new Set(named), ...showOptions(values)])}.`;
}

/** What the person should do about a problem, in words that need no knowledge of the schema. */
export function defaultMessage(problem: Problem): string {
  const { rule, params, value } = problem;
  if (params.expected === "file") return "Choose a file.";
  if (rule === "required" || (value === "" && rule !== "unknown_key")) {
    return "This field is required.";
  }
  if (params.wanted) return notInUnion(params.wanted as UnionWants);

  switch (rule) {
    case "too_small":
    case "too_big":
      return outOfRange(problem);
    case "invalid_value":
      return notAnOption(problem);
    case "not_multiple_of":
      return `Enter a multiple of ${params.divisor}.`;
    case "unknown_key": {
      const hint = params.suggestion ? ` Did you mean "${params.suggestion}"?` : "";
      return `This field is not expected.${hint}`;
    }
    case "invalid_key":
      return "This is not allowed as a key.";
    case "too_complex":
      return "This is too deeply nested, or has too many faults, to check.";
    case "starts_with":
      return `Start with "${params.prefix}".`;
    case "ends_with":
      return `End with "${params.suffix}".`;
    case "includes":
      return `Include "${params.includes}".`;
    case "lowercase":
    case "uppercase":
      return `Use ${rule} letters only.`;
  }

  if (params.discriminator !== undefined) return chooseAmong((params.options ?? []) as unknown[]);
  if (params.matches) return "This fits more than one of the options. It must fit exactly one.";
  if (params.expected === "boolean") return "Choose yes or no.";
  const wanted = ownValue(wantedByKind, String(params.expected ?? params.format ?? ""));
  if (wanted) return `Enter ${wanted}.`;
  return params.code === "invalid_format"
    ? "This is not in the right format."
    : "This is not valid.";
}
