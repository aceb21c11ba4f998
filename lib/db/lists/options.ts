import { isSQLWrapper, type SQL, sql } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { isClassless } from "../documents/json.ts";

// Checks the plain options of a list. A `place` says where a mistake is, as in
// "listDocs(post), with.tags".

/** The error for a mistake in the app's code. */
export const listError = (place: string, problem: string): BothyError =>
  new BothyError("E_LIST_INVALID", `${place}: ${problem}`);

/** The error for a value that may have come from a visitor, who is shown only the problem. */
export const inputError = (code: string, place: string, problem: string): BothyError =>
  new BothyError(code, `${place}: ${problem}`, { status: 400, publicMessage: problem });

export const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === "string" && value.trim() === "");

export const isOptions = (value: unknown): value is Record<string, unknown> =>
  value !== null && isClassless(value);

export function checkOptionNames(place: string, options: unknown, known: string[]): void {
  if (typeof options !== "object" || options === null || isSQLWrapper(options)) {
    throw listError(place, `expected options, such as { ${known.slice(0, 2).join(", ")} }.`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const hint = didYouMean(unknown, known) || ` The options are ${known.join(", ")}.`;
  throw listError(place, `"${unknown}" is not an option.${hint}`);
}

/** A `limit` or an `offset`, from a number or its digits. Undefined if it is blank. */
export function wholeNumber(
  place: string,
  name: string,
  value: unknown,
  [least, most]: [number, number],
): number | undefined {
  if (isBlank(value)) return undefined;
  const number = typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  if (typeof number === "number" && Number.isInteger(number)) {
    if (number >= least && number <= most) return number;
  }
  const problem = `The ${name} must be a whole number from ${least} to ${most}.`;
  throw inputError("E_LIST_INPUT", place, problem);
}

/** A `where` in brackets. Drizzle's `and` adds none, so an `or` in it would spread further. */
export function conditionOf(place: string, where: unknown): SQL | undefined {
  if (where === undefined) return undefined;
  if (isSQLWrapper(where)) return sql`(${where})`;
  throw listError(place, "where must be a Drizzle condition, such as eq(post.published, true).");
}
