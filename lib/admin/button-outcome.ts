import { BothyError } from "../schema/error.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { flash } from "../web/response/flash.ts";
import { redirect } from "../web/response/handler-results.ts";

/** Waits for what a button began, and goes back to its page with the outcome. */
export async function act(
  ctx: RequestCtx,
  work: Promise<unknown>,
  done: string,
  page: string,
): Promise<Response> {
  try {
    await work;
    ctx.log.info({ userId: ctx.user?.id }, `Dashboard: ${done}`);
    flash(ctx, done);
  } catch (error) {
    if (!(error instanceof BothyError && (error.status ?? 500) < 500)) throw error;
    flash(ctx, error.message, "error");
  }
  return redirect(page);
}
