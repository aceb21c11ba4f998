import { hash, randomBytes } from "node:crypto";
import type { z } from "zod";
import { type DocInfo, decodeRow, findDoc, infoOf } from "../../db/documents/doc-info.ts";
import type { DocTable } from "../../db/documents/doc-types.ts";
import { decodeJson, encodeJson } from "../../db/documents/json.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { query, write } from "../../db/store/sql.ts";
import { readerOf, storeOf } from "../../db/store/store.ts";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Ctx, User } from "../../system/system.ts";
import { sweep } from "./sweep.ts";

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

interface Row {
  id: string;
  user_id: string | null;
  data: string | null;
  user_agent: string | null;
  created_at: number;
  expires_at: number;
}

export const sessionLifetimeSeconds = 60 * 24 * 3600;
/** The bus channel that carries the ids of sessions as they end. */
export const endedChannel = "bothy.sessions.ended";
const mostDataBytes = 16_384;
const longestUserAgent = 256;

const live =
  "select id, user_id, data, user_agent, created_at, expires_at from _bothy_sessions where expires_at > ?";
const liveById = `${live} and id = ?`;

const toSession = (row: Row): Session => ({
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
  if (bytes <= mostDataBytes) return text;
  const message = `The session's values would take ${bytes} bytes, and the limit is ${mostDataBytes}. Keep them in a document.`;
  throw new BothyError("E_SESSION_TOO_LARGE", message);
}

export const randomSecret = (): string => randomBytes(32).toString("base64url");

/** What is stored in place of a cookie, so that a copy of the database signs nobody in. 256 random bits need no salt. */
export const hashOf = (secret: string): string => hash("sha256", secret, "base64url");

export type UserTable = DocTable<"user", { email: z.ZodString }, "email">;

export const findUsers = (ctx: Ctx): UserTable | undefined =>
  findDoc(ctx.schema, "user") as UserTable | undefined;

const joins = new WeakMap<DocInfo, string>();

/** Every signed-in request runs this. As one statement it saves a round trip on Postgres, and a lock on SQLite. */
function withUser(users: DocInfo): string {
  let sql = joins.get(users);
  if (sql === undefined) {
    const columns = users.fields.map(({ name }) => `u.${quote(name)}`).join(", ");
    sql = `select s.user_id, s.data, s.user_agent, s.created_at, s.expires_at, ${columns}
      from _bothy_sessions s left join "user" u on u.id = s.user_id
      where s.id = ? and (s.user_id is null or u.id is not null)`;
    joins.set(users, sql);
  }
  return sql;
}

/** A session and its user as they are now. Undefined once it has ended or expired, or its user is deleted. */
export function readSession(
  ctx: Ctx,
  id: string,
): MaybePromise<{ session: Session; user?: User } | undefined> {
  const table = findUsers(ctx);
  if (!table) {
    const anonymous = query<Row>(ctx, `${liveById} and user_id is null`, [Date.now(), id]);
    return andThen(anonymous, ([row]) => row && { session: toSession(row) });
  }
  const users = infoOf(table);
  return andThen(readerOf(storeOf(ctx)).values(withUser(users), [id], users.wide), ([values]) => {
    if (!values) return undefined;
    const [user_id, data, user_agent, created_at, expires_at] = values;
    const session = toSession({ id, user_id, data, user_agent, created_at, expires_at } as Row);
    if (session.expiresAt.getTime() <= Date.now()) return undefined;
    return {
      session,
      user: user_id === null ? undefined : (decodeRow(users, values.slice(5)) as unknown as User),
    };
  });
}

/** Stores a new session, and gives the secret for its cookie. */
export async function insertSession(
  ctx: Ctx,
  { userId, data = {}, userAgent }: Partial<Pick<Session, "userId" | "data" | "userAgent">>,
): Promise<{ session: Session; secret: string }> {
  const secret = randomSecret();
  const now = Date.now();
  const row: Row = {
    id: hashOf(secret),
    user_id: userId ?? null,
    data: encodeData(data),
    user_agent: userAgent?.slice(0, longestUserAgent) ?? null,
    created_at: now,
    expires_at: now + sessionLifetimeSeconds * 1000,
  };
  await sweep(ctx, "_bothy_sessions");
  const sql = `insert into _bothy_sessions (${Object.keys(row).join(", ")}) values (?, ?, ?, ?, ?, ?)`;
  await write(ctx, async (w) => w.run(sql, Object.values(row)));
  return { session: toSession(row), secret };
}

/** Merges into what is stored, not into what this request read, so that two requests at once keep both changes. */
export const mergeData = (
  ctx: Ctx,
  id: string,
  changes: SessionData,
): Promise<Session | undefined> =>
  write(ctx, async (w) => {
    const [row] = await w.all<Row>(liveById, [Date.now(), id]);
    if (!row) return undefined;
    const data = encodeData({ ...toSession(row).data, ...changes });
    await w.run("update _bothy_sessions set data = ? where id = ?", [data, id]);
    return toSession({ ...row, data });
  });

const deleteWhere = (ctx: Ctx, condition: string, params: string[]): Promise<number> =>
  write(ctx, async (w) => {
    const rows = await w.all<{ id: string }>(
      `delete from _bothy_sessions where ${condition} returning id`,
      params,
    );
    const ids = rows.map(({ id }) => id);
    if (ids.length > 0) await w.publish(endedChannel, ids);
    return ids.length;
  });

export const deleteSession = (ctx: Ctx, id: string): Promise<number> =>
  deleteWhere(ctx, "id = ?", [id]);

/** A user's sessions that have not ended, newest first. */
export async function listSessions(ctx: Ctx, userId: string): Promise<Session[]> {
  const rows = await query<Row>(ctx, `${live} and user_id = ? order by created_at desc`, [
    Date.now(),
    userId,
  ]);
  return rows.map(toSession);
}

/**
 * Ends all of a user's sessions, or with `only` one of them, and closes their websockets in every process. Resolves
 * to the number that ended.
 *
 * @example await revokeSessions(ctx, ctx.user.id, { only: ctx.form.sessionId });
 */
export async function revokeSessions(
  ctx: Ctx,
  userId: string,
  { only }: { only?: string } = {},
): Promise<number> {
  if (only === undefined) return deleteWhere(ctx, "user_id = ?", [userId]);
  return only.includes("\0") ? 0 : deleteWhere(ctx, "user_id = ? and id = ?", [userId, only]);
}
