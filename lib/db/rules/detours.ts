import type { Connection, Dialect } from "../engines/engine.ts";

// Follows SQL into the views and functions that it uses. The database is asked each time, since a
// migration of another release may add or change one.

export const wordsOf = (sql: string): string[] => [
  ...new Set(sql.toLowerCase().match(/[\w$\x80-\uffff]+/g)),
];

const calledIn = (sql: string): string[] =>
  Array.from(
    sql.toLowerCase().matchAll(/([\w$\x80-\uffff]+)"?\s*(?:\(|--|\/\*)/g),
    ([, name]) => name as string,
  );

/** A view or a function that some SQL leads to, and the words in its definition. */
export interface Detour {
  name: string;
  words: string[];
  /** Whether it, or one on the way to it, sees what the running statement has written. */
  seesOwnWrite: boolean;
}

export async function detoursOf(
  dialect: Dialect,
  connection: Connection,
  sql: string,
): Promise<Detour[]> {
  const detours: Detour[] = [];
  const seen = new Set<string>();
  const waiting = [{ sql, seesOwnWrite: false }];
  for (const from of waiting) {
    const names = { tables: wordsOf(from.sql), functions: calledIn(from.sql) };
    for (const found of await dialect.definitionsOf(connection, names)) {
      const seesOwnWrite = from.seesOwnWrite || found.seesOwnWrite;
      const key = `${seesOwnWrite} ${found.name} ${found.sql}`;
      if (seen.has(key)) continue;
      seen.add(key);
      detours.push({ name: found.name, words: wordsOf(found.sql), seesOwnWrite });
      waiting.push({ sql: found.sql, seesOwnWrite });
    }
  }
  return detours;
}
