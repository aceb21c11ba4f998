import type { Child } from "../html/markup.ts";
import type { Mail } from "../outbound/mail/compose.ts";
import type { Feature } from "../system/feature.ts";
import type { Ctx } from "../system/system.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import type { SignInReason } from "./reasons.ts";

/** What each page of signing in is given. */
export interface SignInProps {
  /** The address that was typed, or on the `sent` page the one that was mailed. */
  email?: string;
  /** What went wrong, in English, with what to do about it. */
  error?: string;
  /** What went wrong, as a key such as "code-wrong", for a page that has its own wording. */
  reason?: SignInReason;
}

/** The pages of signing in. Each is a whole page. */
export interface SignInPages {
  /** A form that posts `email` to `/auth/send`, with `<OnceField />` and `<Captcha />` in it. */
  signIn(props: SignInProps): Child;
  /** A form that posts `code` to `/auth/code`. */
  sent(props: SignInProps): Child;
  /** For a link opened in another browser: a form with no `action` that posts `email`. */
  confirm(props: SignInProps): Child;
  /** A link or code that cannot be used. */
  failed(props: SignInProps): Child;
}

type SignInMail = Omit<Mail, "to">;

/** The options of `emailAuth`. */
export interface EmailAuthOptions {
  /** Where people land who had not asked for a page. By default, `/`. */
  home?: string;
  /** Pages in place of the plain ones. */
  pages?: Partial<SignInPages>;
  /** The mail in place of the plain one. */
  mail?(
    ctx: RequestCtx,
    sign: { email: string; link: string; code: string },
  ): SignInMail | Promise<SignInMail>;
  /**
   * Writes the user document at someone's first sign-in. `ctx` is the transaction that spends their
   * link, so a throw undoes both. By default the document has the address, and the current time in
   * each date that it requires.
   */
  createUser?(ctx: Ctx, email: string): unknown;
  /** Runs before a mail is sent. A message refuses the address and is shown on the form. */
  checkAddress?(ctx: RequestCtx, email: string): string | undefined | Promise<string | undefined>;
}

const optionsKey = Symbol("emailAuth");
type AuthFeature = Feature & { [optionsKey]?: EmailAuthOptions };

/** Attaches the options to the feature, where `app.signIn` in a test can find them again. */
export const withOptions = (feature: Feature, options: EmailAuthOptions): AuthFeature =>
  Object.assign(feature, { [optionsKey]: options });

/** Returns the options of the app's `emailAuth`, if it has one. */
export const emailAuthOptions = (ctx: Ctx): EmailAuthOptions | undefined =>
  ctx.features.map((feature: AuthFeature) => feature[optionsKey]).find(Boolean);
