import { z } from "zod";
import { emailAuthOptions } from "../auth/options.ts";
import { createPlainUser, ensureUser, normalAddress, userTable } from "../auth/users.ts";
import { infoOf } from "../db/documents/doc-info.ts";
import { transact } from "../db/index.ts";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";
import { isHttps } from "../web/request/cookies.ts";
import { sessionCookie } from "../web/session/browser-session.ts";
import { insertSession } from "../web/session/session-table.ts";
import type { Browser } from "./browser.ts";

/** An app without `emailAuth` does not say how it makes users, so whatever else one requires is made up. */
async function createAnyUser(ctx: Ctx, email: string): Promise<unknown> {
  const missing = infoOf(userTable(ctx)).fields.filter(
    ({ name, kind, required, initial }) =>
      !["id", "email"].includes(name) && kind !== "date" && required && !initial,
  );
  if (missing.length === 0) return createPlainUser(ctx, email);
  const { generate } = await import("./generate.ts");
  const seed = [...email].reduce((sum, char) => (sum * 31 + char.charCodeAt(0)) | 0, 0);
  const shape = Object.fromEntries(missing.map(({ name, schema }) => [name, schema]));
  return createPlainUser(ctx, email, generate(z.object(shape), { seed }));
}

/** Gives a browser a session, and makes its user if need be. It sends no mail, so it meets no limit or captcha. */
export async function signIn(ctx: Ctx, browser: Browser, typed: string): Promise<Browser> {
  const email = normalAddress(typed);
  if (!email)
    throw new BothyError(
      "E_AUTH_ADDRESS",
      `signIn: ${JSON.stringify(typed)} is not an email address.`,
    );
  const options = emailAuthOptions(ctx);
  const userId = await transact(ctx, (tx) =>
    ensureUser(tx, email, options ? options.createUser : createAnyUser),
  );
  const { secret } = await insertSession(ctx, { userId });
  browser.cookies.set(isHttps(ctx) ? `__Host-${sessionCookie}` : sessionCookie, secret);
  return browser;
}
