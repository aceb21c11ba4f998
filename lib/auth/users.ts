// Finds and makes the user document for a mail address.

import { domainToUnicode } from "node:url";
import { sql } from "drizzle-orm";
import { z } from "zod";
import { infoOf } from "../db/documents/doc-info.ts";
import { lookup, op, submitTx } from "../db/index.ts";
import { comparableEmail, maxEmailLength } from "../outbound/mail/address.ts";
import { checkValueAsync } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";
import { findUsers, type UserTable } from "../web/session/session-table.ts";
import type { EmailAuthOptions } from "./options.ts";

/** What RFC 5322 allows between the dots before the "@", without quotes. */
const atom = "[a-z\\d!#$%&'*+/=?^_`{|}~-]+";
const domain = String.raw`(?:[a-z\d][a-z\d-]{0,62}(?<!-)\.)+(?:[a-z]{2,}|xn--[a-z\d-]+)`;
const addressPattern = new RegExp(`^${atom}(?:\\.${atom})*@${domain}$`);
/** Some mail programs decode "=?utf-8?q?…?=" even in an address, and so would mail another one. */
const encodedWord = /=\?.*\?=/;

/** Returns an address as it is stored and compared, or undefined if the text is no address. */
export function normalAddress(typed: string): string | undefined {
  // Converting a domain takes time, so text that is far too long is refused first.
  if (typed.trim().length > maxEmailLength * 2) return undefined;
  const email = comparableEmail(typed.trim());
  const isValid = email.length <= maxEmailLength && addressPattern.test(email);
  return isValid && !encodedWord.test(email) ? email : undefined;
}

/** Turns "a@xn--bcher-kva.example" into "a@bücher.example". */
export const withUnicodeDomain = (email: string): string =>
  email.replace(/(?<=@).*xn--.*/, (name) => domainToUnicode(name) || name);

/** The rule for a user's `email` that takes every address which can sign in. */
const emailRule = "z.email({ pattern: z.regexes.html5Email })";

/**
 * `z.email()` refuses some real addresses. If this is one, and the app's user could not hold it,
 * returns what the developer can do about that. Any other address is let through, since it may be
 * that of a user from before the schema was tightened.
 */
export async function schemaObjection(ctx: Ctx, email: string): Promise<string | undefined> {
  if (z.regexes.email.test(email)) return undefined;
  const schema = infoOf(userTable(ctx)).fieldsByName.get("email")?.schema;
  if (!schema || (await checkValueAsync(schema, email)).ok) return undefined;
  return `The address is valid, but the user's email in the schema refuses it. Use ${emailRule}.`;
}

/** Returns the schema's table of users. Throws if there is none with a unique `email`. */
export function userTable(ctx: Ctx): UserTable {
  const table = findUsers(ctx);
  if (table && infoOf(table).unique.some((key) => key.join() === "email")) return table;

  const needed = `export const user = doc("user", { email: ${emailRule} }, { unique: ["email"] })`;
  throw new BothyError(
    "E_AUTH_SCHEMA",
    `Signing in needs a user with a unique email in the schema: ${needed}`,
  );
}

async function findUserId(ctx: Ctx, email: string): Promise<string | undefined> {
  const table = userTable(ctx);
  const exact = await lookup(ctx, table, { email });
  if (exact) return exact.id;

  // The app may have stored the address with capitals or a Unicode domain, as from an import. This
  // reads the whole table, but only for such an address or a newcomer.
  const [row] = await ctx.db
    .select()
    .from(table)
    .where(sql`lower(${table.email}) in (${email}, ${withUnicodeDomain(email)})`)
    .limit(1);
  return row?.id;
}

/** Writes a user with an address, the time in each required date, and any further fields. */
export function createPlainUser(ctx: Ctx, email: string, fields: object = {}): Promise<unknown> {
  const table = userTable(ctx);
  const requiredDates = infoOf(table).fields.filter(
    ({ kind, required, initial }) => kind === "date" && required && !initial,
  );
  const datesSetToNow = Object.fromEntries(requiredDates.map(({ name }) => [name, op.now]));
  return submitTx(ctx, [op.put(table, { ...fields, ...datesSetToNow, email })]);
}

/**
 * Returns the id of the user with an address, and first makes that user if there is none. Call this
 * in a transaction, so that two sign-ins at once make only one user.
 */
export async function ensureUser(
  tx: Ctx,
  email: string,
  createUser: EmailAuthOptions["createUser"] = createPlainUser,
): Promise<string> {
  const existingId = await findUserId(tx, email);
  if (existingId) return existingId;

  await createUser(tx, email);
  const newId = await findUserId(tx, email);
  if (newId) return newId;

  throw new BothyError(
    "E_AUTH_NO_USER",
    "emailAuth's createUser wrote no user with the address that it was given. " +
      "It must return its submitTx.",
  );
}
