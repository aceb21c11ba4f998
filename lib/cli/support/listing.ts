// What the commands that list a part of the app share: `[TEXT] [--json]`, and a table.
import { parseArgs } from "node:util";

interface ListingOptions {
  /** Only the rows that hold this are listed. */
  filterText: string;
  json: boolean;
}

export function listingOptions(args: string[]): ListingOptions {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { json: { type: "boolean" } },
  });
  return { filterText: positionals.join(" "), json: values.json ?? false };
}

/** Prints rows with each column as wide as its longest cell. */
function printColumns(rows: string[][]): void {
  const widthOf = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));

  for (const row of rows) {
    const cells = row.map((cell, column) => cell.padEnd(widthOf(column)));
    console.log(cells.join("  ").trimEnd());
  }
}

/** Prints the rows that the options ask for. In the table, the keys are the headings. */
export function printListing<Key extends string>(
  keys: readonly Key[],
  all: Record<Key, string>[],
  { filterText, json }: ListingOptions,
): void {
  const cellsOf = (row: Record<Key, string>): string[] => keys.map((key) => row[key]);
  const rows = all.filter((row) => cellsOf(row).join(" ").includes(filterText));
  if (json) console.log(JSON.stringify(rows, [...keys], 2));
  else printColumns([keys.map((key) => key.toUpperCase()), ...rows.map(cellsOf)]);
}
