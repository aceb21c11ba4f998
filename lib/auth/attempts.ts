import { createHmac, randomInt, randomUUID } from "node:crypto";
import { execute, query } from "../db/store/sql.ts";
import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";
import { readCookie, writeCookie } from "../web/request/cookies.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { hashOf, randomSecret } from "../web/session/session-table.ts";
import { sweep } from "../web/session/sweep.ts";
import { linkLifetimeSeconds } from "./link-token.ts";

/** One sign-in mail that has not been used. Its link and its code both stand for this row. */
export interface Attempt {
  id: string;
  email: string;
  /** A hash of the cookie of the browser that asked. */
  browser: string;
  return_path: string | null;
  code_hash: string;
  code_tries: number;
  created_at: number;
}

const browserCookie = "bothy_sign_in";
const codeLifetimeSeconds = 600;
const mostTries = 5;

/** Keyed, because a plain hash of six digits is undone in a moment by whoever has a copy of the database. */
const codeHashes = (ctx: Ctx, id: string, code: string): string[] =>
  signingKeys(ctx, "sign-in code").map((key) =>
    createHmac("sha256", key).update(`${id} ${code}`).digest("base64url"),
  );

export function thisBrowser(ctx: RequestCtx): string {
  const secret = readCookie(ctx, browserCookie);
  return secret ? hashOf(secret) : "";
}

export async function openAttempt(
  ctx: RequestCtx,
  email: string,
  returnPath: string | undefined,
): Promise<{ id: string; code: string }> {
  // The cookie is kept, so that a mail which was slow to come still works after the person has asked for another.
  const secret = /^[\w-]{43}$/.exec(readCookie(ctx, browserCookie) ?? "")?.[0] ?? randomSecret();
  const id = randomUUID();
  const code = String(randomInt(1_000_000)).padStart(6, "0");
  const now = Date.now();
  await sweep(ctx, "_bothy_sign_ins");
  await execute(
    ctx,
    `insert into _bothy_sign_ins (id, email, browser, return_path, code_hash, code_tries, created_at, expires_at)
     values (?, ?, ?, ?, ?, 0, ?, ?)`,
    [
      id,
      email,
      hashOf(secret),
      returnPath ?? null,
      codeHashes(ctx, id, code)[0],
      now,
      now + linkLifetimeSeconds * 1000,
    ],
  );
  writeCookie(ctx, browserCookie, secret, linkLifetimeSeconds);
  return { id, code };
}

async function newestWhere(
  ctx: Ctx,
  column: "id" | "browser",
  value: string,
): Promise<Attempt | undefined> {
  const sql = `select * from _bothy_sign_ins where ${column} = ? and expires_at > ? order by created_at desc limit 1`;
  return (await query<Attempt>(ctx, sql, [value, Date.now()]))[0];
}

export const findAttempt = (ctx: Ctx, id: string): Promise<Attempt | undefined> =>
  newestWhere(ctx, "id", id);

/** The mail that this browser asked for last. */
export const newestAttempt = (ctx: RequestCtx): Promise<Attempt | undefined> =>
  newestWhere(ctx, "browser", thisBrowser(ctx));

/** The attempt of this browser's that a code belongs to, or why there is none. */
export async function tryCode(
  ctx: RequestCtx,
  code: string,
): Promise<Attempt | "code-wrong" | "code-tries" | "code-expired"> {
  const oldest = Date.now() - codeLifetimeSeconds * 1000;
  // The try is counted by the statement that hands out the hash, so guesses sent all at once get five between them.
  const tried = await execute<Attempt>(
    ctx,
    `update _bothy_sign_ins set code_tries = code_tries + 1
     where browser = ? and code_tries < ? and created_at > ? returning *`,
    [thisBrowser(ctx), mostTries, oldest],
  );
  const match = tried.find(({ id, code_hash }) => codeHashes(ctx, id, code).includes(code_hash));
  if (match) return match;
  if (tried.some(({ code_tries }) => code_tries < mostTries)) return "code-wrong";
  return ((await newestAttempt(ctx))?.created_at ?? 0) > oldest ? "code-tries" : "code-expired";
}

/** Uses up an attempt's link and code. Of any number of callers, in any process, one gets true. */
export async function spendAttempt(ctx: Ctx, id: string): Promise<boolean> {
  return (
    (await execute(ctx, "delete from _bothy_sign_ins where id = ? returning id", [id])).length > 0
  );
}
