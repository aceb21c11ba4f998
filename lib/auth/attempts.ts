// An attempt is one sign-in mail that has not been used yet: a row of `_bothy_sign_ins`. The mail's
// link and its code both lead to that row, and using either deletes it.

import { createHmac, randomInt, randomUUID } from "node:crypto";
import { execute, query } from "../db/store/sql.ts";
import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";
import { readCookie, writeCookie } from "../web/request/cookies.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { deleteExpiredRows } from "../web/session/expired-rows.ts";
import { hashOf, randomSecret } from "../web/session/session-table.ts";
import { linkLifetimeSeconds } from "./link-token.ts";

/** A row of `_bothy_sign_ins`. */
export interface Attempt {
  id: string;
  email: string;
  /** A hash of the cookie of the browser that asked for the mail. */
  browser: string;
  /** Where to go after signing in. */
  return_path: string | null;
  code_hash: string;
  /** How many codes have been typed for this attempt. */
  code_tries: number;
  /** In milliseconds since 1970. */
  created_at: number;
}

/** Holds a random secret by which the browser that asked for a mail is known again. */
const browserCookie = "bothy_sign_in";
/** What `randomSecret` returns: 32 bytes in base64url. */
const browserSecretPattern = /^[\w-]{43}$/;

// reasons.ts and the default pages and mail state the code's length and lifetime in words.
const codeDigits = 6;
const codeLifetimeSeconds = 600;
const maxCodeTries = 5;

const codePattern = new RegExp(`^\\d{${codeDigits}}$`);
/** Spaces, hyphens, and the invisible characters that copying from a mail can bring along. */
const codeSeparators = /[\s\p{Cf}-]/gu;

/** Returns the digits of a code as someone typed or pasted it, or undefined if it is no code. */
export function normalCode(typed: string): string | undefined {
  // NFKC turns full-width digits, as from a Japanese keyboard, into ASCII.
  const code = typed.normalize("NFKC").replace(codeSeparators, "");
  return codePattern.test(code) ? code : undefined;
}

/**
 * Returns a code's hash under each signing key, the current one first. The hash is keyed because
 * whoever has a copy of the database could undo a plain hash of six digits in a moment.
 */
const codeHashes = (ctx: Ctx, attemptId: string, code: string): string[] =>
  signingKeys(ctx, "sign-in code").map((key) =>
    createHmac("sha256", key).update(`${attemptId} ${code}`).digest("base64url"),
  );

/** Returns what an attempt's `browser` holds if this browser asked for it. "" matches none. */
export function browserHash(ctx: RequestCtx): string {
  const secret = readCookie(ctx, browserCookie);
  return secret ? hashOf(secret) : "";
}

/** Stores a new attempt for this browser. Returns its id, and the code to put in the mail. */
export async function openAttempt(
  ctx: RequestCtx,
  email: string,
  returnPath: string | undefined,
): Promise<{ id: string; code: string }> {
  // A browser keeps its secret, so that a slow mail still works after another was asked for.
  const cookie = readCookie(ctx, browserCookie) ?? "";
  const secret = browserSecretPattern.test(cookie) ? cookie : randomSecret();

  const id = randomUUID();
  const code = String(randomInt(10 ** codeDigits)).padStart(codeDigits, "0");
  const now = Date.now();
  const expiresAt = now + linkLifetimeSeconds * 1000;

  await deleteExpiredRows(ctx, "_bothy_sign_ins");
  await execute(
    ctx,
    `insert into _bothy_sign_ins
       (id, email, browser, return_path, code_hash, code_tries, created_at, expires_at)
     values (?, ?, ?, ?, ?, 0, ?, ?)`,
    [id, email, hashOf(secret), returnPath ?? null, codeHashes(ctx, id, code)[0], now, expiresAt],
  );
  writeCookie(ctx, browserCookie, secret, linkLifetimeSeconds);
  return { id, code };
}

async function newestAttemptWhere(
  ctx: Ctx,
  column: "id" | "browser",
  value: string,
): Promise<Attempt | undefined> {
  const [attempt] = await query<Attempt>(
    ctx,
    `select * from _bothy_sign_ins where ${column} = ? and expires_at > ?
     order by created_at desc limit 1`,
    [value, Date.now()],
  );
  return attempt;
}

/** Returns the attempt with an id, unless it is spent or has expired. */
export const findAttempt = (ctx: Ctx, id: string): Promise<Attempt | undefined> =>
  newestAttemptWhere(ctx, "id", id);

/** Returns the attempt that this browser opened last. */
export const newestAttempt = (ctx: RequestCtx): Promise<Attempt | undefined> =>
  newestAttemptWhere(ctx, "browser", browserHash(ctx));

/** Tries a code on each of this browser's attempts. Returns the one that fits, or why none does. */
export async function tryCode(
  ctx: RequestCtx,
  code: string,
): Promise<Attempt | "code-wrong" | "code-tries" | "code-expired"> {
  const validSince = Date.now() - codeLifetimeSeconds * 1000;

  // One statement both counts the try and hands out the hash, so that guesses which are sent all at
  // once still get only `maxCodeTries` between them.
  const tried = await execute<Attempt>(
    ctx,
    `update _bothy_sign_ins set code_tries = code_tries + 1
     where browser = ? and code_tries < ? and created_at > ? returning *`,
    [browserHash(ctx), maxCodeTries, validSince],
  );

  const match = tried.find(({ id, code_hash }) => codeHashes(ctx, id, code).includes(code_hash));
  if (match) return match;
  if (tried.some(({ code_tries }) => code_tries < maxCodeTries)) return "code-wrong";

  const newest = await newestAttempt(ctx);
  return newest && newest.created_at > validSince ? "code-tries" : "code-expired";
}

/** Uses up an attempt's link and code. Of any number of callers, in any process, one gets true. */
export async function spendAttempt(ctx: Ctx, id: string): Promise<boolean> {
  const deleted = await execute(ctx, "delete from _bothy_sign_ins where id = ? returning id", [id]);
  return deleted.length > 0;
}
