import type { RequestCtx } from "../web/request/request-ctx.ts";
import { flash } from "../web/response/flash.ts";
import { redirect } from "../web/response/handler-results.ts";
import { isRefusal } from "../web/response/refusal.ts";

/**
 * Waits for the work that a button began, and redirects to `page` with a flash message: `success`,
 * or the reason that the work was refused. A fault of the server is thrown as usual.
 */
export async function redirectWithOutcome(
  ctx: RequestCtx,
  work: Promise<unknown>,
  success: string,
  page: string,
): Promise<Response> {
  try {
    await work;
    ctx.log.info({ userId: ctx.user?.id }, `Dashboard: ${success}`);
    flash(ctx, success);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    flash(ctx, error.message, "error");
  }
  return redirect(page);
}
