import type { Kind } from "../engines/engine.ts";

// A mark is a comment in a migration's SQL that means something to the runner. `./task db generate`
// writes them, and they are a stored format: existing migrations have these very words.

/** Separates two statements. */
export const statementBreak = "--> statement-breakpoint";

/**
 * Starts a new custom migration. Without it, a save in dev would apply the empty file, and so fix
 * its checksum before it had been written.
 */
export const unfinishedMark = "-- Unfinished: write the SQL below, then delete this line.";

/** Goes before an UPDATE that gives a constant to the rows that have no value. */
export const fillMark = "--> fill: old versions get this value too";

/** Converts a column and its old versions. With `parsesText`, its text is read as JSON. */
export const convertMark = (table: string, column: string, kind: Kind, parsesText: boolean) =>
  `--> convert: ${table}.${column} becomes ${kind}${parsesText ? ", by parsing" : ""}`;

/** Mends whatever in the tables differs from what the migrations lead to. */
export const repairMark = "--> repair: make the tables what the migrations say";

/** A pattern for a name that is bare, or in double quotes or backticks. It captures the name. */
export const namePattern = '["`]?(\\w+)["`]?';
export const literalPattern = String.raw`(?:'[^']*')+|true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?`;

/** As in: UPDATE "user" SET "plan" = 'free' WHERE "plan" IS NULL; */
const markedFill = new RegExp(
  String.raw`^\s*${fillMark}\s+UPDATE ${namePattern} SET ${namePattern} = (${literalPattern}) ` +
    String.raw`WHERE "\2" IS NULL;\s*$`,
);
const markedConversion = /^--> convert: (\w+)\.(\w+) becomes (\w+)(, by parsing)?\s*$/;
/** Release 0.1.0 converted the rows with SQL, and wrote this after it. */
const markedCast = /^--> convert: old versions of (\w+)\.(\w+) become (\w+)\s*$/;

/** What a statement fills, if it is a fill with its mark. `literal` is the value, as SQL. */
export function fillIn(
  statement: string,
): { table: string; column: string; literal: string } | undefined {
  const [, table, column, literal] = markedFill.exec(statement) ?? [];
  return table && column && literal ? { table, column, literal } : undefined;
}

/** The conversion that a comment asks for, if it is such a mark. */
export function conversionIn(comment: string) {
  const current = markedConversion.exec(comment);
  const [, table, column, kind, parsing] = current ?? markedCast.exec(comment) ?? [];
  if (!table || !column) return undefined;
  return { table, column, kind: kind as Kind, parsesText: current ? Boolean(parsing) : undefined };
}
