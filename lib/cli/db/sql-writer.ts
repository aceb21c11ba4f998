import type { EngineName } from "../../db/engines/engine.ts";
import type { Layout } from "../../db/migrations/layout.ts";

/** Every migration has a file of SQL for each of these. */
export const engineNames: readonly EngineName[] = ["sqlite", "postgres"];

/**
 * All that differs between the engines in writing a migration: see sqlite-writer.ts and
 * postgres-writer.ts. It is not part of the adapters in db/engines/, because production loads
 * those and has no drizzle-kit.
 */
export interface SqlWriter {
  /** Returns the statements from one layout to another that is one stage on: see stages.ts. */
  statementsBetween(from: Layout, to: Layout): Promise<string[]>;
}
