// Tells a form that was sent twice, as by a double click, from two forms. The first send leaves a
// mark in `_bothy_rate_limits`, where all processes see it and it expires like any count.

import { setTimeout as sleep } from "node:timers/promises";
import type { Transaction } from "../db/engines/engine.ts";
import { submitTx, transact } from "../db/index.ts";
import { execute, query } from "../db/store/sql.ts";
import type { Op } from "../db/writes/op.ts";
import { snapshotOf } from "../db/writes/snapshot.ts";
import type { Markup } from "../html/markup.ts";
import { withCtx } from "../system/render.ts";
import type { Ctx } from "../system/system.ts";
import { formTypes, mediaTypeOf, readForm } from "../web/request/body.ts";
import { writeCookie } from "../web/request/cookies.ts";
import { onceField } from "../web/request/input.ts";
import { isRequest, type RequestCtx } from "../web/request/request-ctx.ts";
import { deleteExpiredRows } from "../web/session/expired-rows.ts";
import { hashOf, randomSecret } from "../web/session/session-table.ts";

/** What a mark's `hits` says of the first send. */
const states = { running: 0, done: 1 };
const submitWindowSeconds = 30;
const sentCookie = "bothy_once";
const pollMs = 100;

const markIdOf = (key: string): string => hashOf(`bothy once ${key}`);

/** Leaves a mark that lasts some seconds. Of any number of callers in that time, one gets true. */
export async function setMark(
  ctx: Ctx,
  key: string,
  state: keyof typeof states,
  seconds: number,
): Promise<boolean> {
  const now = Date.now();
  await deleteExpiredRows(ctx, "_bothy_rate_limits");
  // A mark only ever moves on, from running to done, unless it has expired.
  const marked = await execute(
    ctx,
    `insert into _bothy_rate_limits as old (id, hits, expires_at) values (?, ?, ?)
     on conflict (id) do update set hits = excluded.hits, expires_at = excluded.expires_at
     where old.hits < excluded.hits or old.expires_at <= ? returning id`,
    [markIdOf(key), states[state], now + seconds * 1000, now],
  );
  return marked.length > 0;
}

/** Removes the mark of a send that came to nothing, so that the next one runs. */
export async function clearMark(ctx: Ctx, key: string): Promise<void> {
  await execute(ctx, "delete from _bothy_rate_limits where id = ?", [markIdOf(key)]);
}

/** Whether an earlier send has done the work. While one is running, this waits for it. */
export async function wasDone(ctx: Ctx, key: string): Promise<boolean> {
  const sql = "select hits from _bothy_rate_limits where id = ? and expires_at > ?";
  for (;;) {
    const [mark] = await query<{ hits: number }>(ctx, sql, [markIdOf(key), Date.now()]);
    if (mark?.hits !== states.running) return mark !== undefined;
    await sleep(pollMs);
  }
}

/**
 * A hidden field by which the server knows a form again if it is sent twice. Put it in a form whose
 * handler calls {@link submitOnce}, and in the form that posts to `/auth/send`.
 */
export const OnceField = (): Markup =>
  withCtx((ctx) => {
    if (!isRequest(ctx)) return undefined;
    // A page from a cache, as after Back, would pass for the form that has been sent already.
    ctx.hono.header("cache-control", "no-store");
    return <input type="hidden" name={onceField} value={randomSecret()} />;
  });

/** For each request, its calls of `submitOnce`: each as the transaction that it was in, if any. */
const callsByRequest = new WeakMap<object, (Transaction | undefined)[]>();

/** Numbers a call, so that each has its own mark. One that a conflict undid gives its number up. */
function countCall({ exchange, store }: RequestCtx): number {
  const earlier = (callsByRequest.get(exchange) ?? []).filter((tx) => !tx?.conflict());
  callsByRequest.set(exchange, [...earlier, store.scope?.tx]);
  return earlier.length;
}

/** Returns what two sends of one form have in common, or undefined with no {@link OnceField}. */
async function keyOfForm(ctx: RequestCtx): Promise<string | undefined> {
  const call = countCall(ctx);
  if (!formTypes.includes(mediaTypeOf(ctx))) return undefined;
  const entries = await readForm(ctx);
  if (!entries.some(([name, value]) => name === onceField && value)) return undefined;

  const fields = entries.map(([name, value]) =>
    typeof value === "string" ? [name, value] : [name, value.name, value.size],
  );
  return JSON.stringify([ctx.hono.req.url, ctx.user?.id, call, fields]);
}

/**
 * `submitTx` for a form with a {@link OnceField}. It writes nothing if that form was sent with the
 * same values in the last 30 seconds. Resolves to whether it wrote.
 *
 * @example await submitOnce(ctx, [op.put(order, ctx.form)]);
 */
export async function submitOnce(ctx: Ctx, ops: readonly Op[]): Promise<boolean> {
  const opsAtCall = Array.from(ops, snapshotOf);
  const key = isRequest(ctx) ? await keyOfForm(ctx) : undefined;
  if (key && isRequest(ctx)) {
    // Chromium keeps even a no-store page for Back, used field and all, unless a cookie changes.
    // The cookie is no part of the key: a second click can come while a redirect is being followed.
    writeCookie(ctx, sentCookie, randomSecret(), submitWindowSeconds);
  }

  // One transaction, so that a write which fails leaves no mark.
  return transact(ctx, async (tx) => {
    if (key && !(await setMark(tx, key, "done", submitWindowSeconds))) return false;
    await submitTx(tx, opsAtCall);
    return true;
  });
}
