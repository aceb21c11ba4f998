import { ownValue } from "./objects.ts";
import type { Problem } from "./problem.ts";

const wanted: Record<string, string> = {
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
};

const counted = (count: unknown, noun: string): string =>
  `${count} ${noun}${count === 1 ? "" : "s"}`;

function fileSize(bytes: number): string {
  for (const [unit, power] of [
    ["GB", 3],
    ["MB", 2],
    ["kB", 1],
  ] as const) {
    const size = (bytes % 1024 ** power === 0 ? 1024 : 1000) ** power;
    if (bytes >= size) return `${Math.floor((bytes / size) * 10) / 10} ${unit}`;
  }
  return counted(bytes, "byte");
}

function outOfRange({ rule, params }: Problem): string {
  const low = rule === "too_small";
  const limit = low ? params.minimum : params.maximum;
  const bound = params.exact ? "exactly" : low ? "at least" : "at most";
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
      return `Enter a date ${params.inclusive ? "on or " : ""}${low ? "after" : "before"} ${day}.`;
    }
    default:
      if (params.inclusive === false)
        return `Enter a number ${low ? "greater" : "less"} than ${limit}.`;
      return `Enter ${limit} or ${low ? "more" : "less"}.`;
  }
}

function notAnOption({ value, params }: Problem): string {
  const options = params.values as unknown[];
  if (options.length === 1 && options[0] === true) return "Tick this box to continue.";
  if (typeof File !== "undefined" && value instanceof File)
    return `Choose a file of type ${options.join(" or ")}.`;
  return "Choose one of the options.";
}

/** The standard message for a problem: what the person should do, in words that need no knowledge of the schema. */
export function inEnglish(problem: Problem): string {
  const { rule, params, value } = problem;
  if (params.expected === "file") return "Choose a file.";
  if (rule === "required" || (value === "" && rule !== "unknown_key"))
    return "This field is required.";
  switch (rule) {
    case "too_small":
    case "too_big":
      return outOfRange(problem);
    case "invalid_value":
      return notAnOption(problem);
    case "not_multiple_of":
      return `Enter a multiple of ${params.divisor}.`;
    case "unknown_key":
      return `This field is not expected.${params.suggestion ? ` Did you mean "${params.suggestion}"?` : ""}`;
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
  if (params.discriminator !== undefined) return "Choose one of the options.";
  if (params.expected === "boolean") return "Choose yes or no.";
  const kind = ownValue(wanted, String(params.expected ?? params.format));
  if (kind) return `Enter ${kind}.`;
  return params.code === "invalid_format"
    ? "This is not in the right format."
    : "This is not valid.";
}
