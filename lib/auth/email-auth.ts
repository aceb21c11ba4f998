import { transact } from "../db/index.ts";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Feature } from "../system/feature.ts";
import { middleware } from "../web/middleware/ctx-middleware.ts";
import { readForm } from "../web/request/body.ts";
import { clearCookie } from "../web/request/cookies.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { type Reply, redirect, respond } from "../web/response/handler-results.ts";
import { get, group, post } from "../web/routing/route-builders.ts";
import { endSession, startSession } from "../web/session/browser-session.ts";
import { revokeSessions } from "../web/session/session-table.ts";
import {
  type Attempt,
  findAttempt,
  newestAttempt,
  spendAttempt,
  thisBrowser,
  tryCode,
} from "./attempts.ts";
import { defaultPages } from "./defaults.tsx";
import { readLink } from "./link-token.ts";
import { type EmailAuthOptions, type SignInPages, withOptions } from "./options.ts";
import { reasons, type SignInReason } from "./reasons.ts";
import { returnCookie } from "./return-path.ts";
import { type Refusal, sendSignInMail } from "./send-sign-in-mail.ts";
import { ensureUser, normalAddress } from "./users.ts";

const optionNames = ["home", "pages", "mail", "createUser", "checkAddress"];

function checkKeys(given: object, known: string[], what: string): void {
  const key = Object.keys(given).find((name) => !known.includes(name));
  if (key === undefined) return;
  const hint = didYouMean(key, known) || ` They are ${known.join(", ")}.`;
  throw new BothyError(
    "E_AUTH_OPTIONS",
    `emailAuth: ${JSON.stringify(key)} is not one of its ${what}.${hint}`,
  );
}

/** A link's token is in the address of its page. "no-referrer" would also blank the `Origin` that its form needs. */
const keepSecret = middleware((ctx) => {
  ctx.hono.header("referrer-policy", "strict-origin");
  ctx.hono.header("cache-control", "no-store");
  ctx.hono.header("x-robots-tag", "noindex");
});

async function textFields(ctx: RequestCtx): Promise<Record<string, string>> {
  return Object.fromEntries(
    (await readForm(ctx)).filter(
      (field): field is [string, string] => typeof field[1] === "string",
    ),
  );
}

const fail = (reason: SignInReason): Response => redirect(`/auth/fail/?reason=${reason}`);

async function attemptOfLink(ctx: RequestCtx, token: string): Promise<Attempt | SignInReason> {
  const link = await readLink(ctx, token);
  return typeof link === "string"
    ? link
    : ((await findAttempt(ctx, link.attemptId)) ?? "link-used");
}

/** Browsers fetch some links ahead of a click, cookies and all, and may throw the answer away. */
const isVisit = (ctx: RequestCtx): boolean =>
  ctx.hono.req.method === "GET" &&
  !/prefetch/.test(header(ctx, "sec-purpose") ?? header(ctx, "purpose") ?? "");

/**
 * The feature that signs people in by a mailed link or code, under `/auth/`. The schema needs a document named
 * "user" with a unique `email`.
 *
 * @example export default emailAuth({ home: "/app", createUser: (ctx, email) => submitTx(ctx, [op.put(user, { email })]) });
 */
export function emailAuth(options: EmailAuthOptions = {}): Feature {
  checkKeys(options, optionNames, "options");
  checkKeys(options.pages ?? {}, Object.keys(defaultPages), "pages");
  const pages = { ...defaultPages, ...options.pages };

  async function showAgain(
    page: keyof SignInPages,
    email: string | undefined,
    refusal: Refusal,
  ): Promise<Reply> {
    const { reason, error = reasons[reason], status = 422, headers } = refusal;
    return respond(await pages[page]({ email, error, reason }), { status, headers });
  }

  async function finish(ctx: RequestCtx, { id, email, return_path }: Attempt): Promise<Response> {
    const userId = await transact(ctx, async (tx) =>
      (await spendAttempt(tx, id)) ? ensureUser(tx, email, options.createUser) : undefined,
    );
    if (!userId) return fail("link-used");
    await startSession(ctx, userId);
    if (return_path) clearCookie(ctx, returnCookie);
    return redirect(return_path ?? options.home ?? "/");
  }

  const routes = group("/auth", { use: [keepSecret] }, [
    get("/send", () => pages.signIn({})),

    post("/send", async (ctx) => {
      const fields = await textFields(ctx);
      const refusal = await sendSignInMail(ctx, options, fields);
      return refusal ? showAgain("signIn", fields.email, refusal) : redirect("/auth/sent/");
    }),

    get("/sent/", async (ctx) => pages.sent({ email: (await newestAttempt(ctx))?.email })),

    post("/code", async (ctx) => {
      const code = ((await textFields(ctx)).code ?? "")
        .normalize("NFKC")
        .replace(/[\s\p{Cf}-]/gu, "");
      const outcome = /^\d{6}$/.test(code) ? await tryCode(ctx, code) : "code-malformed";
      if (typeof outcome !== "string") return finish(ctx, outcome);
      if (outcome === "code-tries" || outcome === "code-expired") return fail(outcome);
      return showAgain("sent", (await newestAttempt(ctx))?.email, { reason: outcome });
    }),
    // Where a wrong code leaves the address bar.
    get("/code", () => redirect("/auth/sent/")),

    // Anywhere but in the browser that asked, the visitor must type the address. A mail scanner does not, and someone
    // who was sent an attacker's link types their own, so neither is signed in.
    get("/verify/:token", async (ctx) => {
      const attempt = await attemptOfLink(ctx, ctx.params.token);
      if (typeof attempt === "string") return fail(attempt);
      return attempt.browser === thisBrowser(ctx) && isVisit(ctx)
        ? finish(ctx, attempt)
        : pages.confirm({});
    }),

    post("/verify/:token", async (ctx) => {
      const { email = "" } = await textFields(ctx);
      const attempt = await attemptOfLink(ctx, ctx.params.token);
      if (typeof attempt === "string") return fail(attempt);
      if (normalAddress(email) === attempt.email) return finish(ctx, attempt);
      return showAgain("confirm", email, { reason: "address-mismatch" });
    }),

    get("/fail/", (ctx) => {
      const given = ctx.hono.req.query("reason") ?? "";
      const reason = Object.hasOwn(reasons, given) ? (given as SignInReason) : "link-invalid";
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
