import { z } from "zod";
import { emailAuthOptions } from "../auth/options.ts";
import {
  createPlainUser,
  ensureUser,
  normalAddress,
  schemaObjection,
  userTable,
} from "../auth/users.ts";
import { infoOf } from "../db/documents/doc-info.ts";
import { transact } from "../db/index.ts";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";
import { isHttps } from "../web/request/cookies.ts";
import { sessionCookie } from "../web/session/private-answers.ts";
import { insertSession } from "../web/session/session-table.ts";
import type { Browser } from "./browser.ts";

/** A 32-bit hash of the address, so that the same address always gets the same made-up fields. */
function seedFor(email: string): number {
  let hash = 0;
  for (const character of email) hash = (hash * 31 + character.charCodeAt(0)) | 0;
  return hash;
}

/**
 * Makes a user for an app without `emailAuth`, which does not say how. Required fields that
 * `createPlainUser` does not fill in (it does the id, the address and dates) are made up.
 */
async function createAnyUser(ctx: Ctx, email: string): Promise<unknown> {
  const missing = infoOf(userTable(ctx)).fields.filter(
    ({ name, kind, required, initial }) =>
      !["id", "email"].includes(name) && kind !== "date" && required && !initial,
  );
  if (missing.length === 0) return createPlainUser(ctx, email);

  const { generate } = await import("./generate.ts");
  const shape = Object.fromEntries(missing.map(({ name, schema }) => [name, schema]));
  return createPlainUser(ctx, email, generate(z.object(shape), { seed: seedFor(email) }));
}

/**
 * Gives a browser a session, and makes its user if need be. No mail is sent, so no limit or captcha
 * applies.
 */
export async function signIn(ctx: Ctx, browser: Browser, address: string): Promise<Browser> {
  const email = normalAddress(address);
  if (!email) {
    throw new BothyError(
      "E_AUTH_ADDRESS",
      `signIn: ${JSON.stringify(address)} is not an email address.`,
    );
  }

  const objection = await schemaObjection(ctx, email);
  if (objection) throw new BothyError("E_AUTH_ADDRESS", `signIn("${email}"): ${objection}`);

  const options = emailAuthOptions(ctx);
  const userId = await transact(ctx, (tx) =>
    ensureUser(tx, email, options ? options.createUser : createAnyUser),
  );
  const { secret } = await insertSession(ctx, { userId });
  browser.cookies.set(isHttps(ctx) ? `__Host-${sessionCookie}` : sessionCookie, secret);
  return browser;
}
