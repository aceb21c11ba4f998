import type { Ctx } from "../../system/system.ts";
import { dbFor } from "../queries/driver.ts";
import { openScope } from "../store/scope.ts";
import { storeOf } from "../store/store.ts";

/**
 * Runs a function in one transaction, which commits when it returns and rolls back when it throws.
 * Read and write through the ctx that it is given. After a conflict on Postgres the function runs
 * again, so keep other effects out of it. It is rolled back if it takes longer than
 * `timeoutSeconds` (30).
 *
 * @example
 * await transact(ctx, async (tx) => { if (await lookup(tx, user, id)) await submitTx(tx, ops); });
 */
export async function transact<C extends Ctx, T>(
  ctx: C,
  fn: (tx: C) => T | Promise<T>,
  { timeoutSeconds }: { timeoutSeconds?: number } = {},
): Promise<T> {
  const options = { actor: ctx.user?.id, timeoutSeconds };
  return openScope(storeOf(ctx), options, (store) => fn({ ...ctx, store, db: dbFor(store) }));
}
