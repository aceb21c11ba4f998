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

/** Goes with the statement that changes a column's type. */
export const convertMark = (table: string, column: string, kind: Kind): string =>
  `--> convert: old versions of ${table}.${column} become ${kind}`;

/** A pattern for a name that is bare, or in double quotes or backticks. It captures the name. */
export const namePattern = '["`]?(\\w+)["`]?';
const literalPattern = String.raw`'(?:[^']|'')*'|true|false|-?\d[\d.e+-]*`;

/** As in: UPDATE "user" SET "plan" = 'free' WHERE "plan" IS NULL; */
const markedFill = new RegExp(
  String.raw`^\s*${fillMark}\s+UPDATE ${namePattern} SET ${namePattern} = (${literalPattern}) ` +
    String.raw`WHERE "\2" IS NULL;\s*$`,
);
const markedConversion = /^--> convert: old versions of (\w+)\.(\w+) become (\w+)$/gm;

/** What a statement fills, if it is a fill with its mark. `literal` is the value, as SQL. */
export function fillIn(
  statement: string,
): { table: string; column: string; literal: string } | undefined {
  const [, table, column, literal] = markedFill.exec(statement) ?? [];
  return table && column && literal ? { table, column, literal } : undefined;
}

/** The conversions that a statement is marked with. */
export const conversionsIn = (statement: string): { table: string; column: string; kind: Kind }[] =>
  [...statement.matchAll(markedConversion)].map(([, table = "", column = "", kind]) => ({
    table,
    column,
    kind: kind as Kind,
  }));
