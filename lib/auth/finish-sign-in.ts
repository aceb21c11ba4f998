// Turns an attempt into a session. A double click sends a link or a code twice, and the browser
// drops the first answer, cookie and all. So the second request must end as the first did.

import { transact, unrestricted } from "../db/index.ts";
import { writeCookie } from "../web/request/cookies.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { resumeSession, startSessionWith } from "../web/session/browser-session.ts";
import { sessionCookie } from "../web/session/private-answers.ts";
import {
  hashOf,
  randomSecret,
  readSession,
  sessionLifetimeSeconds,
} from "../web/session/session-table.ts";
import { type Attempt, spendAttempt } from "./attempts.ts";
import { readBrowserSecret, secretFrom } from "./browser-secret.ts";
import type { EmailAuthOptions } from "./options.ts";
import { ensureUser } from "./users.ts";

/**
 * Signs the browser in, and returns whether it could. An attempt gives one session: the browser
 * that spent it is handed that session again, unless it has ended, and any other gets nothing.
 */
export async function finishSignIn(
  ctx: RequestCtx,
  attempt: Attempt,
  createUser: EmailAuthOptions["createUser"],
): Promise<boolean> {
  // Only the browser that has this cookie can arrive at the same session.
  const secret = secretFrom(ctx, "session", [attempt.id, readBrowserSecret(ctx) ?? randomSecret()]);

  // One transaction, so that the link stays usable if `createUser` throws, and so that a second
  // request which finds it spent also finds the session.
  await transact(unrestricted(ctx), async (tx) => {
    if (!(await spendAttempt(tx, attempt.id))) return;
    await startSessionWith(tx, await ensureUser(tx, attempt.email, createUser), secret);
  });
  if (!(await readSession(ctx, hashOf(secret)))) return false;

  writeCookie(ctx, sessionCookie, secret, sessionLifetimeSeconds);
  await resumeSession(ctx, secret);
  return true;
}
