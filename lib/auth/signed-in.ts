import { BothyError } from "../schema/error.ts";
import type { User } from "../system/system.ts";
import { type Middleware, middleware } from "../web/middleware/ctx-middleware.ts";
import { isUpgrade, wantsJson } from "../web/request/headers.ts";
import { redirect } from "../web/response/handler-results.ts";
import type { Session } from "../web/session/session-table.ts";
import { rememberPage } from "./return-path.ts";

/**
 * Lets through only those who are signed in. Others are sent to `SIGN_IN_PATH` (by default `/`),
 * and back here afterwards. A request for JSON or a websocket gets 401.
 *
 * @example group("/app", { use: [signedIn] }, [get("", (ctx) => <p>{ctx.user.email}</p>)])
 */
export const signedIn = middleware((ctx) => {
  if (ctx.user) return undefined;

  const { SIGN_IN_PATH } = ctx.config;
  const { method, path } = ctx.hono.req;
  const wouldLoop = method === "GET" && path === SIGN_IN_PATH;
  if (wouldLoop) {
    ctx.log.warn(
      `${path} needs sign-in and is also the sign-in page. Set SIGN_IN_PATH to another.`,
    );
  }
  if (wouldLoop || wantsJson(ctx) || isUpgrade(ctx)) {
    throw new BothyError("E_SIGNED_OUT", "You need to sign in first.", { status: 401 });
  }

  rememberPage(ctx);
  return redirect(SIGN_IN_PATH);
}) as Middleware<{ user: User; session: Session }>;
