import type { Ctx } from "../../system/system.ts";
import type { Statement } from "../engines/statement.ts";
import { trackReads } from "../queries/driver.ts";
import { readerOf } from "../store/store.ts";

/** Runs a read, and returns its answer with the statements that it made. */
export async function withStatements<Answer>(
  ctx: Ctx,
  read: (ctx: Ctx) => Promise<Answer>,
): Promise<{ answer: Answer; statements: Statement[] }> {
  const statements: Statement[] = [];
  const tracked = trackReads(ctx, {
    noteLogRead() {},
    noteWrite() {},
    connectionFor(store, statement) {
      statements.push(statement);
      return readerOf(store);
    },
  });
  return { answer: await read({ ...ctx, ...tracked }), statements };
}
