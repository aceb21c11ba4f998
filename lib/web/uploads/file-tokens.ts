// A browser cannot fill in a file input, so a form that is shown again carries each accepted upload
// as a token. Only the user who uploaded the file can send it back.

import type { Attachment } from "../../schema/attachment.ts";
import { sign, unsign } from "../../system/signing.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

type Payload = [file: Attachment, userId: string, expiresAt: number];

const purpose = "upload";
/** Well within the 24 hours for which a file that nothing names is kept. */
const lifetimeMs = 12 * 60 * 60 * 1000;
const tokenPattern = /^[\w-]{80,}\.[\w-]{43}$/;

const userIdOf = (ctx: RequestCtx): string => String(ctx.user?.id ?? "");

export function tokenFor(ctx: RequestCtx, file: Attachment): string {
  const payload: Payload = [file, userIdOf(ctx), Date.now() + lifetimeMs];
  return sign(ctx, purpose, JSON.stringify(payload));
}

/** Tells a token, valid or not, from other text in a field that takes either. */
export const looksLikeToken = (text: string): boolean => tokenPattern.test(text);

/** Returns undefined for a token that is forged, expired or another user's. */
export function fileOfToken(ctx: RequestCtx, token: string): Attachment | undefined {
  const json = unsign(ctx, purpose, token);
  if (json === undefined) return undefined;
  const [file, userId, expiresAt]: Payload = JSON.parse(json);
  return userId === userIdOf(ctx) && Date.now() < expiresAt ? file : undefined;
}
