// The mail that was sent, kept in memory for the page /dev/mail and for a test's `app.mail`.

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

/** A dev server can run for days. A test keeps every mail. */
const maxKeptInDev = 100;

const newMailList = (): SentMail[] => [];

/** Returns the mail that this system sent in dev or a test, oldest first. It changes in place. */
export const sentMail = (ctx: System): SentMail[] => perSystem(ctx, newMailList);

/** Adds a mail to {@link sentMail}, except in production. */
export function keepMail(ctx: System, mail: SentMail): void {
  if (isProd(ctx.config)) return;

  const kept = sentMail(ctx);
  kept.push(mail);
  if (kept.length > maxKeptInDev && ctx.config.APP_ENV === "dev") kept.shift();
}
