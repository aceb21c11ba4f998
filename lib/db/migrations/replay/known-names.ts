import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../../schema/error.ts";
import { isObject } from "../../../schema/objects.ts";
import type { Migration } from "../files.ts";
import type { Layout } from "../layout.ts";

// A migration's names.json has the names of the tables and columns as it found them when it was
// written. They are what its own SQL means, whatever another branch renames. It is a stored format.

/** By table, the columns. */
export type KnownNames = Map<string, string[]>;

export const namesFileName = "names.json";

export function namesFileOf(layout: Layout): string {
  const lines = Object.entries(layout).map(
    ([table, { columns }]) => `  ${JSON.stringify(table)}: ${JSON.stringify(Object.keys(columns))}`,
  );
  return `{\n${lines.join(",\n")}\n}`;
}

/** Undefined for a folder that release 0.1.0 wrote, or that was made by hand. */
export function readKnownNames({ name, folder }: Migration): KnownNames | undefined {
  const file = join(folder, namesFileName);
  if (!existsSync(file)) return undefined;
  try {
    const names: unknown = JSON.parse(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
    if (!isObject(names) || !Object.values(names).every(Array.isArray)) {
      throw new Error("It must have a list of fields for each document.");
    }
    return new Map(Object.entries(names as Record<string, string[]>));
  } catch (cause) {
    const reason = (cause as Error).message;
    const message = `migrations/${name}/${namesFileName} cannot be used. ${reason}`;
    throw new BothyError("E_MIGRATION_INVALID", message, { cause });
  }
}
