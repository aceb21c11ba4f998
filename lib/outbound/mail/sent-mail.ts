import { perSystem } from "../../system/per-system.ts";
import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";

/** A mail as it was sent. */
export interface SentMail {
  from: string;
  /** The recipients, separated by ", ". */
  to: string;
  replyTo?: string;
  subject: string;
  text: string;
  /** Empty for a mail that is only text. */
  html: string;
  sentAt: Date;
}

const mostKeptInDev = 100;
const mailbox = (): SentMail[] => [];

/** The mail that this process sent in dev or a test, oldest first. The list grows in place. */
export const sentMail = (ctx: System): SentMail[] => perSystem(ctx, mailbox);

export function keepMail(ctx: System, mail: SentMail): void {
  if (isProd(ctx.config)) return;
  const kept = sentMail(ctx);
  if (kept.push(mail) > mostKeptInDev && ctx.config.APP_ENV === "dev") kept.shift();
}
