import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Ctx, System } from "../../system/system.ts";
import { readSession } from "../../web/session/session-table.ts";

/** Who a live view is rendered for. An app's own middleware may give a user with no session. */
export type Identity = Pick<Ctx, "user" | "session">;

/** A text that is equal for viewers who may be sent the same personal render. */
export const identityKey = ({ user, session }: Identity): string =>
  `${user?.id ?? ""} ${session?.id ?? ""}`;

/** Returns the identity as it is in the database now, or undefined if its session has ended. */
export const freshIdentity = (
  sys: System,
  { user, session }: Identity,
): MaybePromise<Identity | undefined> => (session ? readSession(sys, session.id) : { user });
