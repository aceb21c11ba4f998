import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { StatementRunner } from "../store/store.ts";
import { DrizzleSelect, type DrizzleSession, type PlaceholderValues } from "./drizzle-internals.ts";
import { firstRowOnly } from "./first-row.ts";
import { mappedRows, type PreparedQuery, type StatementSender, toParam } from "./prepared-query.ts";
import { findInTree, hasSameParams, keepInTree, type SelectTrees } from "./select-tree.ts";

// Drizzle takes longer to build a select's SQL than SQLite takes to run it. Two selects that
// differ only in their parameters have the same SQL, so the second reuses what the first built.
// No rows are cached. select-tree.ts decides which selects are alike.

interface SelectPlan {
  sql: string;
  run: StatementRunner<unknown[]>;
}

/** Null marks a select that must be built each time. Plans hold no data, so systems share them. */
const plans: SelectTrees<SelectPlan | null> = new WeakMap();

type CachingSession = DrizzleSession & StatementSender;

/** A select that reuses the SQL and the row mapper of an earlier one like it. */
export class CachedSelect extends DrizzleSelect<CachingSession> {
  async execute(): Promise<unknown[]> {
    return this.read(false);
  }

  get = async (values?: PlaceholderValues): Promise<unknown> => {
    const [first] = await this.read(true, values);
    return first;
  };

  private read(onlyFirst: boolean, values?: PlaceholderValues): MaybePromise<unknown[]> {
    const found = findInTree(plans, this.config, this.isPartialSelect);
    const plan = found?.node.value;
    if (plan) {
      const sql = onlyFirst ? firstRowOnly(plan.sql) : plan.sql;
      return this.session.send({ sql, params: found.params.map(toParam) }, plan.run);
    }

    const prepared = this._prepare() as PreparedQuery;
    const rows = onlyFirst ? prepared.get(values).then((row) => [row]) : prepared.all();
    if (found && plan === undefined) {
      const { query, mapper } = prepared;
      const isSafe = mapper && hasSameParams(found, query.params);
      const built = isSafe ? { sql: query.sql, run: mappedRows(mapper) } : null;
      keepInTree(found, built, query.sql.length);
    }
    return rows;
  }
}
