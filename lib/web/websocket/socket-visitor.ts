// A websocket keeps the ctx of the request that opened it, but the rules must go by who the visitor
// is now. In an app with rules, this keeps that ctx's user and session as the database has them.

import { isDeepStrictEqual } from "node:util";
import { lookup } from "../../db/queries/lookup.ts";
import { hasRules, putUnderRules, unrestricted, withdrawRights } from "../../db/rules/restrict.ts";
import { copyData } from "../../db/writes/copy-data.ts";
import type { User } from "../../system/system.ts";
import { sessionUsers } from "../session/browser-session.ts";
import { closeSocketsWithSessions, signOut } from "../session/close-sockets.ts";
import { findUsers, readSession } from "../session/session-table.ts";
import { closeCodes } from "./close-codes.ts";
import type { OpenSocket, VisitorUpdater } from "./open-socket.ts";

/** A user with the changes to their document. What middleware has added or replaced stays. */
function withChanges(user: User, before: User, after: User): User {
  const changed: Record<string, unknown> = { ...user };
  const [was, is] = [before, after] as unknown as [typeof changed, typeof changed];
  const fields = Object.keys({ ...was, ...is }).filter(
    (field) => !isDeepStrictEqual(was[field], is[field]),
  );
  if (fields.length === 0) return user;

  for (const field of fields) {
    if (!isDeepStrictEqual(changed[field], was[field])) continue;
    if (field in is) changed[field] = copyData(is[field]);
    else delete changed[field];
  }
  // Middleware may have made the user from a class.
  return Object.setPrototypeOf(changed, Object.getPrototypeOf(user));
}

export class SocketVisitor implements VisitorUpdater {
  readonly #socket: OpenSocket;
  /** The document of `ctx.user`, as it was last read. Middleware may give a user who has none. */
  #stored: User | undefined;
  #hadRules: boolean;
  #lastUpdate: Promise<boolean> = Promise.resolve(true);

  constructor(socket: OpenSocket) {
    const { ctx } = socket;
    this.#socket = socket;
    this.#stored = sessionUsers.get(ctx);
    this.#hadRules = hasRules(ctx);
    // Middleware may have laid a copy over the ctx, whose rules would go on asking that copy.
    if (ctx.store.access) putUnderRules(ctx, ctx.user?.id);
    if (!this.#hadRules || !ctx.user) return;

    // The second update takes in what was committed before changes were being heard of.
    void this.update();
    this.#inTurn(() => closeSocketsWithSessions(ctx.exchange.system).then(() => true));
    void this.update();
  }

  update(): Promise<boolean> {
    return this.#inTurn(() => this.#read());
  }

  /** Reads take turns, so that an older answer never replaces a newer one. */
  #inTurn(work: () => Promise<boolean>): Promise<boolean> {
    const { ctx, raw } = this.#socket;
    this.#lastUpdate = this.#lastUpdate
      .then((isKnown) => isKnown && work())
      .catch((err) => {
        withdrawRights(ctx);
        raw.close(closeCodes.internalError);
        if (!ctx.store.database.closed) ctx.log.error({ err }, "Could not read a socket's user");
        return false;
      });
    return this.#lastUpdate;
  }

  /** A reload in dev may bring an app its first rule, or take its last. */
  #followReload(): void {
    const { ctx } = this.#socket;
    if (this.#hadRules === hasRules(ctx)) return;
    this.#hadRules = !this.#hadRules;
    const { store, db } = unrestricted(ctx);
    Object.assign(ctx, { store, db });
    if (this.#hadRules) putUnderRules(ctx, ctx.user?.id);
  }

  async #read(): Promise<boolean> {
    this.#followReload();
    if (!this.#hadRules) return true;
    const { ctx } = this.#socket;
    const { system } = ctx.exchange;
    const found = ctx.session && (await readSession(system, ctx.session.id));
    if (ctx.session && !found) return this.#end();
    if (found) ctx.session = found.session;

    const id = ctx.user?.id;
    const users = findUsers(system);
    if (typeof id !== "string" || !users) return true;
    const stored = found?.user?.id === id ? found.user : await lookup(system, users, id);
    const before = this.#stored?.id === id ? this.#stored : undefined;
    this.#stored = stored as User | undefined;
    if (!before || ctx.user?.id !== id) return true;
    if (!this.#stored) return this.#end();
    ctx.user = withChanges(ctx.user, before, this.#stored);
    return true;
  }

  #end(): false {
    signOut(this.#socket);
    return false;
  }
}
