// An attempt is one sign-in mail that has not been used yet: a row of `_bothy_sign_ins`. The mail's
// link and its code both lead to that row, and using either spends it.
//
// A spent attempt stays for a moment, in case the browser that spent it repeats its request. Its
// `id` and `browser` then start with "spent ", so that no search for a usable attempt finds it.

import { createHmac, randomInt, randomUUID } from "node:crypto";
import { execute, query, write } from "../db/store/sql.ts";
import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { deleteExpiredRows } from "../web/session/expired-rows.ts";
import { browserHash } from "./browser-secret.ts";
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

const spentPrefix = "spent ";
/** How long after the first click a second one may arrive. */
export const repeatSeconds = 30;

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

/** Stores a new attempt for a browser. Returns its id, and the code to put in the mail. */
export async function openAttempt(
  ctx: Ctx,
  browser: string,
  email: string,
  returnPath: string | undefined,
): Promise<{ id: string; code: string }> {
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
    [id, email, browser, returnPath ?? null, codeHashes(ctx, id, code)[0], now, expiresAt],
  );
  return { id, code };
}

/** A row under the id that its link and code know. */
const attemptOf = (row: Attempt): Attempt => ({ ...row, id: row.id.replace(spentPrefix, "") });

/** Returns the attempt with an id, unless it has expired or another browser has spent it. */
export async function findAttempt(ctx: RequestCtx, id: string): Promise<Attempt | undefined> {
  const [row] = await query<Attempt>(
    ctx,
    "select * from _bothy_sign_ins where (id = ? or (id = ? and browser = ?)) and expires_at > ?",
    [id, spentPrefix + id, spentPrefix + browserHash(ctx), Date.now()],
  );
  return row && attemptOf(row);
}

/** Whether an attempt can be used with no further proof: this browser asked for it, or spent it. */
export const isOwnAttempt = (ctx: RequestCtx, { browser }: Attempt): boolean =>
  browser.replace(spentPrefix, "") === browserHash(ctx);

/** Returns the unspent attempt that this browser opened last. */
export async function newestAttempt(ctx: RequestCtx): Promise<Attempt | undefined> {
  const [attempt] = await query<Attempt>(
    ctx,
    `select * from _bothy_sign_ins where browser = ? and expires_at > ?
     order by created_at desc limit 1`,
    [browserHash(ctx), Date.now()],
  );
  return attempt;
}

/** Tries a code on each of this browser's attempts. Returns the one that fits, or why none does. */
export async function tryCode(
  ctx: RequestCtx,
  code: string,
): Promise<Attempt | "code-wrong" | "code-tries" | "code-expired"> {
  const browser = browserHash(ctx);
  const validSince = Date.now() - codeLifetimeSeconds * 1000;
  const fits = ({ id, code_hash }: Attempt): boolean =>
    codeHashes(ctx, id.replace(spentPrefix, ""), code).includes(code_hash);

  const tried = await write(ctx, async (writer) => {
    // One statement both counts the try and hands out the hash, so that guesses which are sent all
    // at once still get only `maxCodeTries` between them.
    const rows = await writer.all<Attempt>(
      `update _bothy_sign_ins set code_tries = code_tries + 1
       where browser in (?, ?) and code_tries < ? and created_at > ? and expires_at > ?
       returning *`,
      [browser, spentPrefix + browser, maxCodeTries, validSince, Date.now()],
    );
    // The right code uses up no try, so that it can be sent twice on the last one.
    const refund = "update _bothy_sign_ins set code_tries = code_tries - 1 where id = ?";
    for (const { id } of rows.filter(fits)) await writer.run(refund, [id]);
    return rows;
  });

  const match = tried.find(fits);
  if (match) return attemptOf(match);
  const hasTriesLeft = (row: Attempt): boolean =>
    row.browser === browser && row.code_tries < maxCodeTries;
  if (tried.some(hasTriesLeft)) return "code-wrong";

  const newest = await newestAttempt(ctx);
  return newest && newest.created_at > validSince ? "code-tries" : "code-expired";
}

/** Uses up an attempt's link and code. Of any number of callers, in any process, one gets true. */
export async function spendAttempt(ctx: RequestCtx, id: string): Promise<boolean> {
  const browser = browserHash(ctx);
  if (!browser) return deleteAttempt(ctx, id);

  const spent = await execute(
    ctx,
    "update _bothy_sign_ins set id = ?, browser = ?, expires_at = ? where id = ? returning id",
    [spentPrefix + id, spentPrefix + browser, Date.now() + repeatSeconds * 1000, id],
  );
  return spent.length > 0;
}

/** Removes an unspent attempt, and returns whether there was one. */
export async function deleteAttempt(ctx: Ctx, id: string): Promise<boolean> {
  const deleted = await execute(ctx, "delete from _bothy_sign_ins where id = ? returning id", [id]);
  return deleted.length > 0;
}
