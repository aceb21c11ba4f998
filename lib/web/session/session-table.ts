// Reads and writes the rows of `_bothy_sessions`. It knows nothing of requests or cookies.

import { hash, randomBytes } from "node:crypto";
import type { z } from "zod";
import { type DocInfo, decodeRow, findDoc, infoOf } from "../../db/documents/doc-info.ts";
import type { DocTable } from "../../db/documents/doc-types.ts";
import { decodeJson, encodeJson } from "../../db/documents/json.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { touchFilesIn } from "../../db/files/records.ts";
import { hasRules } from "../../db/rules/restrict.ts";
import { query, write } from "../../db/store/sql.ts";
import { readerOf, storeOf } from "../../db/store/store.ts";
import { copyData } from "../../db/writes/copy-data.ts";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Ctx, User } from "../../system/system.ts";
import { deleteExpiredRows } from "./expired-rows.ts";

/** An app's own values in a session. Merge keys into this interface to give them types. */
export interface SessionData {
  [key: string]: unknown;
}

/** One browser's session, at `ctx.session`. */
export interface Session {
  /** A hash of the cookie, so it is safe to show. */
  id: string;
  /** Absent in the session that `updateSession` makes for a visitor who is not signed in. */
  userId: string | undefined;
  data: Readonly<SessionData>;
  userAgent: string | undefined;
  createdAt: Date;
  expiresAt: Date;
}

interface SessionRow {
  id: string;
  user_id: string | null;
  data: string | null;
  user_agent: string | null;
  created_at: number;
  expires_at: number;
}

/** A session lasts 60 days from its start, however much it is used. */
export const sessionLifetimeSeconds = 60 * 24 * 3600;
/** The bus channel that carries the ids of sessions as they end. */
export const endedChannel = "bothy.sessions.ended";
/** Carries the id of a session whose values have changed. Only rules need to hear of that. */
export const changedChannel = "bothy.sessions.changed";
/** Each of the session's requests reads and parses its values, so they have to stay small. */
const maxDataBytes = 16_384;
const maxUserAgentLength = 256;
const secretBytes = 32;

/** Its parameter is the present time. */
const selectUnexpired =
  "select id, user_id, data, user_agent, created_at, expires_at " +
  "from _bothy_sessions where expires_at > ?";
const selectUnexpiredById = `${selectUnexpired} and id = ?`;

const toSession = (row: SessionRow): Session => ({
  id: row.id,
  userId: row.user_id ?? undefined,
  data: row.data === null ? {} : (decodeJson(row.data) as SessionData),
  userAgent: row.user_agent ?? undefined,
  createdAt: new Date(row.created_at),
  expiresAt: new Date(row.expires_at),
});

function encodeData(data: SessionData): string | null {
  const entries = Object.entries(data).filter(([, value]) => value !== undefined);
  if (entries.length === 0) return null;

  const text = encodeJson(Object.fromEntries(entries));
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxDataBytes) return text;

  const message =
    `The session's values would take ${bytes} bytes, and the limit is ${maxDataBytes}. ` +
    "Keep them in a document.";
  throw new BothyError("E_SESSION_TOO_LARGE", message);
}

/** Returns 256 random bits, as text that is safe in a cookie or an address. */
export const randomSecret = (): string => randomBytes(secretBytes).toString("base64url");

/**
 * Returns what is stored in place of a secret, so that a copy of the database signs nobody in. 256
 * random bits need no salt.
 */
export const hashOf = (secret: string): string => hash("sha256", secret, "base64url");

/** The least that the library needs of an app's `user` document. */
export type UserTable = DocTable<"user", { email: z.ZodString }, "email">;

/** Returns the app's `user` document. An app may have none. */
export const findUsers = (ctx: Ctx): UserTable | undefined =>
  findDoc(ctx.schema, "user") as UserTable | undefined;

/** How many of the join's columns are the session's. The user's follow them. */
const sessionColumnCount = 5;
const joins = new WeakMap<DocInfo, string>();

/**
 * Returns the SQL that reads a session together with its user. Every signed-in request runs it. As
 * one statement it saves a round trip on Postgres, and a lock on SQLite.
 */
function selectWithUser(users: DocInfo): string {
  let sql = joins.get(users);
  if (sql === undefined) {
    const columns = users.fields.map(({ name }) => `u.${quote(name)}`).join(", ");
    sql = `select s.user_id, s.data, s.user_agent, s.created_at, s.expires_at, ${columns}
      from _bothy_sessions s left join "user" u on u.id = s.user_id
      where (s.user_id is null or u.id is not null) and s.id = ?`;
    joins.set(users, sql);
  }
  return sql;
}

/**
 * Returns a session and its user as they are now. Returns undefined once the session has ended or
 * expired, or its user is deleted.
 */
export function readSession(
  ctx: Ctx,
  id: string,
): MaybePromise<{ session: Session; user?: User } | undefined> {
  const table = findUsers(ctx);
  if (!table) {
    const anonymous = query<SessionRow>(ctx, `${selectUnexpiredById} and user_id is null`, [
      Date.now(),
      id,
    ]);
    return andThen(anonymous, ([row]) => row && { session: toSession(row) });
  }

  const users = infoOf(table);
  const sql = selectWithUser(users);
  const reader = readerOf(storeOf(ctx));
  const rows =
    reader.gathered?.valuesById(sql, id, users.wide) ?? reader.values(sql, [id], users.wide);
  return andThen(rows, ([values]) => {
    if (!values) return undefined;
    const [user_id, data, user_agent, created_at, expires_at] = values;
    const session = toSession({
      id,
      user_id,
      data,
      user_agent,
      created_at,
      expires_at,
    } as SessionRow);
    if (session.expiresAt.getTime() <= Date.now()) return undefined;

    if (user_id === null) return { session, user: undefined };
    return { session, user: decodeRow(users, values.slice(sessionColumnCount)) as unknown as User };
  });
}

/** Stores a new session, and returns it with the secret for its cookie. */
export async function insertSession(
  ctx: Ctx,
  { userId, data = {}, userAgent }: Partial<Pick<Session, "userId" | "data" | "userAgent">>,
  secret: string = randomSecret(),
): Promise<{ session: Session; secret: string }> {
  const now = Date.now();
  const row: SessionRow = {
    id: hashOf(secret),
    user_id: userId ?? null,
    data: encodeData(data),
    user_agent: userAgent?.slice(0, maxUserAgentLength) ?? null,
    created_at: now,
    expires_at: now + sessionLifetimeSeconds * 1000,
  };

  await deleteExpiredRows(ctx, "_bothy_sessions");
  const columns = Object.keys(row).join(", ");
  const sql = `insert into _bothy_sessions (${columns}) values (?, ?, ?, ?, ?, ?)`;
  await write(ctx, async (writer) => {
    await writer.run(sql, Object.values(row));
    if (row.data) await touchFilesIn(writer, row.data);
  });
  return { session: toSession(row), secret };
}

/**
 * Changes a session's values, and returns the session, or undefined if it has ended. The changes go
 * into what is stored, not into what this request read, so that two requests at once keep both.
 */
export function mergeSessionData(
  ctx: Ctx,
  id: string,
  changes: SessionData,
): Promise<Session | undefined> {
  const changesAtCall = copyData(changes);
  return write(ctx, async (writer) => {
    const [row] = await writer.all<SessionRow>(selectUnexpiredById, [Date.now(), id]);
    if (!row) return undefined;
    const data = encodeData({ ...toSession(row).data, ...changesAtCall });
    await writer.run("update _bothy_sessions set data = ? where id = ?", [data, id]);
    if (data) await touchFilesIn(writer, data);
    if (data !== row.data && hasRules(ctx)) writer.publish(changedChannel, id);
    return toSession({ ...row, data });
  });
}

/** Deletes sessions, tells every process of it, and returns how many there were. */
const deleteWhere = (ctx: Ctx, condition: string, params: string[]): Promise<number> =>
  write(ctx, async (writer) => {
    const rows = await writer.all<{ id: string }>(
      `delete from _bothy_sessions where ${condition} returning id`,
      params,
    );
    const ids = rows.map(({ id }) => id);
    if (ids.length > 0) await writer.publish(endedChannel, ids);
    return ids.length;
  });

/** Ends one session. */
export const deleteSession = (ctx: Ctx, id: string): Promise<number> =>
  deleteWhere(ctx, "id = ?", [id]);

/** Returns a user's sessions that have not ended, newest first. */
export async function listSessions(ctx: Ctx, userId: string): Promise<Session[]> {
  const sql = `${selectUnexpired} and user_id = ? order by created_at desc`;
  const rows = await query<SessionRow>(ctx, sql, [Date.now(), userId]);
  return rows.map(toSession);
}

/**
 * Ends all of a user's sessions, or with `only` one of them, and closes their websockets in every
 * process. Resolves to the number that ended.
 *
 * @example await revokeSessions(ctx, ctx.user.id, { only: ctx.form.sessionId });
 */
export async function revokeSessions(
  ctx: Ctx,
  userId: string,
  { only }: { only?: string } = {},
): Promise<number> {
  if (only === undefined) return deleteWhere(ctx, "user_id = ?", [userId]);
  // `only` may come from a form. No id holds a NUL character, and Postgres would throw on one.
  if (only.includes("\0")) return 0;
  return deleteWhere(ctx, "user_id = ? and id = ?", [userId, only]);
}
