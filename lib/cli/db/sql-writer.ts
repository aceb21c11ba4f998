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
  /** Whether a column's default must be dropped before the column can change its kind. */
  defaultBlocksConversion: boolean;
  /**
   * Returns the statements that lead from one layout to the other. They fail, when run, on a
   * value that does not fit its column's new kind. The layouts must be one stage apart: see
   * stages.ts.
   */
  statementsBetween(from: Layout, to: Layout): Promise<string[]>;
}
