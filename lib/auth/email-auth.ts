// The routes of signing in by mail. The usual way through them is:
//
//   POST /auth/send           opens an attempt, and mails its link and code
//   GET  /auth/sent/          asks for the code
//   POST /auth/code           or
//   GET  /auth/verify/:token  spends the attempt, makes the user if need be, and starts a session
//
// Nobody is signed in yet, so this work and the app's hooks are unrestricted. The pages are not.

import { unrestricted } from "../db/index.ts";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Feature } from "../system/feature.ts";
import { middleware } from "../web/middleware/ctx-middleware.ts";
import { readForm } from "../web/request/body.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { type Reply, redirect, respond } from "../web/response/handler-results.ts";
import { get, group, post } from "../web/routing/route-builders.ts";
import { endSession } from "../web/session/browser-session.ts";
import { revokeSessions } from "../web/session/session-table.ts";
import {
  type Attempt,
  findAttempt,
  isOwnAttempt,
  newestAttempt,
  normalCode,
  tryCode,
} from "./attempts.ts";
import { markBrowser } from "./browser-secret.ts";
import { defaultPages } from "./default-pages.tsx";
import { finishSignIn } from "./finish-sign-in.ts";
import { readLinkToken } from "./link-token.ts";
import { type EmailAuthOptions, type SignInPages, withOptions } from "./options.ts";
import { reasons, type SignInReason } from "./reasons.ts";
import { forgetPage } from "./return-path.ts";
import { type Refusal, sendSignInMail } from "./send-sign-in-mail.ts";
import { normalAddress, withUnicodeDomain } from "./users.ts";

const optionNames = ["home", "pages", "mail", "createUser", "checkAddress"];

/** Throws for a key that is not known. `noun` is what the message calls the keys. */
function checkKnownKeys(object: object, knownKeys: string[], noun: "options" | "pages"): void {
  const unknownKey = Object.keys(object).find((key) => !knownKeys.includes(key));
  if (unknownKey === undefined) return;

  const hint = didYouMean(unknownKey, knownKeys) || ` They are ${knownKeys.join(", ")}.`;
  throw new BothyError(
    "E_AUTH_OPTIONS",
    `emailAuth: ${JSON.stringify(unknownKey)} is not one of its ${noun}.${hint}`,
  );
}

/**
 * Keeps a link's token, which is in its page's URL, from other sites, caches and search engines.
 * The policy "no-referrer" would also blank the `Origin` header, which the page's form needs.
 */
const keepPagesPrivate = middleware((ctx) => {
  ctx.hono.header("referrer-policy", "strict-origin");
  ctx.hono.header("cache-control", "no-store");
  ctx.hono.header("x-robots-tag", "noindex");
});

/** Returns the posted form's fields, without any files. */
async function textFields(ctx: RequestCtx): Promise<Record<string, string>> {
  const fields = await readForm(ctx);
  return Object.fromEntries(
    fields.filter((field): field is [string, string] => typeof field[1] === "string"),
  );
}

/** Returns the address for which this browser last asked for a mail, as a person writes it. */
async function mailedAddress(ctx: RequestCtx): Promise<string | undefined> {
  const attempt = await newestAttempt(ctx);
  return attempt ? withUnicodeDomain(attempt.email) : undefined;
}

const redirectToFailure = (reason: SignInReason): Response =>
  redirect(`/auth/fail/?reason=${reason}`);

/** Returns the attempt that a link stands for, or why the link cannot be used. */
async function attemptOfLink(ctx: RequestCtx, token: string): Promise<Attempt | SignInReason> {
  const link = await readLinkToken(ctx, token);
  if (typeof link === "string") return link;
  return (await findAttempt(ctx, link.attemptId)) ?? "link-used";
}

/**
 * Whether a person is opening the page, which a HEAD request or a prefetch is not. Browsers fetch
 * some links ahead of a click, cookies and all, and may throw the answer away.
 */
function isRealVisit(ctx: RequestCtx): boolean {
  const purpose = header(ctx, "sec-purpose") ?? header(ctx, "purpose") ?? "";
  return ctx.hono.req.method === "GET" && !purpose.includes("prefetch");
}

/**
 * The feature that signs people in by a mailed link or code, under `/auth/`. The schema needs a
 * document named "user" with a unique `email`.
 *
 * @example
 * export default emailAuth({
 *   home: "/app",
 *   createUser: (ctx, email) => submitTx(ctx, [op.put(user, { email })]),
 * });
 */
export function emailAuth(options: EmailAuthOptions = {}): Feature {
  checkKnownKeys(options, optionNames, "options");
  checkKnownKeys(options.pages ?? {}, Object.keys(defaultPages), "pages");
  const pages = { ...defaultPages, ...options.pages };

  async function showFormAgain(
    page: keyof SignInPages,
    email: string | undefined,
    refusal: Refusal,
  ): Promise<Reply> {
    const { reason, error = reasons[reason], status = 422, headers } = refusal;
    return respond(await pages[page]({ email, error, reason }), { status, headers });
  }

  async function signInBy(ctx: RequestCtx, attempt: Attempt): Promise<Response> {
    const isSignedIn = await finishSignIn(ctx, attempt, options.createUser);
    if (!isSignedIn) return redirectToFailure("link-used");

    if (attempt.return_path) forgetPage(ctx);
    return redirect(attempt.return_path ?? options.home ?? "/");
  }

  const routes = group("/auth", { use: [keepPagesPrivate] }, [
    get("/send", () => pages.signIn({})),

    post("/send", async (ctx) => {
      const fields = await textFields(ctx);
      const refusal = await sendSignInMail(unrestricted(ctx), options, fields);
      return refusal ? showFormAgain("signIn", fields.email, refusal) : redirect("/auth/sent/");
    }),

    get("/sent/", async (ctx) => pages.sent({ email: await mailedAddress(ctx) })),

    post("/code", async (ctx) => {
      const fields = await textFields(ctx);
      const code = normalCode(fields.code ?? "");
      const outcome = code ? await tryCode(ctx, code) : "code-malformed";
      if (typeof outcome !== "string") return signInBy(ctx, outcome);
      if (outcome === "code-tries" || outcome === "code-expired") return redirectToFailure(outcome);
      return showFormAgain("sent", await mailedAddress(ctx), { reason: outcome });
    }),

    // A wrong code leaves this URL in the address bar, from where it may be opened again.
    get("/code", () => redirect("/auth/sent/")),

    // Anywhere but in the browser that asked, the visitor must type the address. A mail scanner
    // types nothing, and someone who was sent an attacker's link types their own address, so
    // neither is signed in.
    get("/verify/:token", async (ctx) => {
      const attempt = await attemptOfLink(ctx, ctx.params.token);
      if (typeof attempt === "string") return redirectToFailure(attempt);

      if (isRealVisit(ctx) && isOwnAttempt(ctx, attempt)) return signInBy(ctx, attempt);

      // So that this browser is known again if it sends the form twice.
      markBrowser(ctx);
      return pages.confirm({});
    }),

    post("/verify/:token", async (ctx) => {
      const { email = "" } = await textFields(ctx);
      const attempt = await attemptOfLink(ctx, ctx.params.token);
      if (typeof attempt === "string") return redirectToFailure(attempt);
      if (normalAddress(email) === attempt.email) return signInBy(ctx, attempt);
      return showFormAgain("confirm", email, { reason: "address-mismatch" });
    }),

    get("/fail/", (ctx) => {
      const named = ctx.hono.req.query("reason") ?? "";
      const reason = Object.hasOwn(reasons, named) ? (named as SignInReason) : "link-invalid";
      return pages.failed({ error: reasons[reason], reason });
    }),

    post("/signout", async (ctx) => {
      if (ctx.user && (await textFields(ctx)).everywhere) await revokeSessions(ctx, ctx.user.id);
      await endSession(ctx);
      return redirect("/");
    }),
  ]);

  return withOptions({ name: "emailAuth", routes: [routes] }, options);
}
