import { sql } from "drizzle-orm";
import { z } from "zod";
import { infoOf } from "../db/documents/doc-info.ts";
import { lookup, op, submitTx } from "../db/index.ts";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";
import { findUsers, type UserTable } from "../web/session/session-table.ts";
import type { EmailAuthOptions } from "./options.ts";

const addressSchema = z.email().max(254);

/** An address as it is stored and compared, or undefined where the text is not one. */
export const normalAddress = (typed: string): string | undefined =>
  addressSchema.safeParse(typed.trim().toLowerCase()).data;

export function userTable(ctx: Ctx): UserTable {
  const table = findUsers(ctx);
  if (table && infoOf(table).unique.some((key) => key.join() === "email")) return table;
  const needed = 'export const user = doc("user", { email: z.email() }, { unique: ["email"] })';
  throw new BothyError(
    "E_AUTH_SCHEMA",
    `Signing in needs a user with a unique email in the schema: ${needed}`,
  );
}

async function findUserId(ctx: Ctx, email: string): Promise<string | undefined> {
  const table = userTable(ctx);
  const exact = await lookup(ctx, table, { email });
  if (exact) return exact.id;
  // The app may have stored an address with capitals, as from an import. This reads the table, but only for a newcomer.
  const [row] = await ctx.db
    .select()
    .from(table)
    .where(sql`lower(${table.email}) = ${email}`)
    .limit(1);
  return row?.id;
}

/** Writes a user with an address, the time in each required date, and any further fields. */
export function createPlainUser(ctx: Ctx, email: string, fields: object = {}): Promise<unknown> {
  const table = userTable(ctx);
  const dates = infoOf(table).fields.filter(
    ({ kind, required, initial }) => kind === "date" && required && !initial,
  );
  const now = Object.fromEntries(dates.map(({ name }) => [name, op.now]));
  return submitTx(ctx, [op.put(table, { ...fields, ...now, email })]);
}

/** The id of the user with an address, who is made if there is none. Call it in a transaction, so that only one is. */
export async function ensureUser(
  tx: Ctx,
  email: string,
  createUser: EmailAuthOptions["createUser"] = createPlainUser,
): Promise<string> {
  const known = await findUserId(tx, email);
  if (known) return known;
  await createUser(tx, email);
  const made = await findUserId(tx, email);
  if (made) return made;
  const message =
    "emailAuth's createUser wrote no user with the address that it was given. It must return its submitTx.";
  throw new BothyError("E_AUTH_NO_USER", message);
}
