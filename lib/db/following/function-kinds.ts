import type { FunctionKind } from "../engines/engine.ts";
import type { Database } from "../store/store.ts";

const kindsByDatabase = new WeakMap<Database, (name: string) => FunctionKind>();

/** Asks the engine about its functions, once. Until then, every function is unknown. */
export async function learnFunctions(database: Database): Promise<void> {
  if (kindsByDatabase.has(database)) return;
  const { dialect, reader } = database.engine;
  kindsByDatabase.set(database, await dialect.kindsOfFunctions(reader));
}

export const kindOfFunction = (database: Database, name: string): FunctionKind =>
  kindsByDatabase.get(database)?.(name) ?? "unknown";
