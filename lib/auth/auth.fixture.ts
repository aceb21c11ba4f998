import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { z } from "zod";
import { doc } from "../db/documents/doc.ts";
import { temporaryDatabase } from "../db/engines/temporary.ts";
import { query } from "../db/store/sql.ts";
import { useDb } from "../db/use-db.ts";
import { sentMail } from "../outbound/mail/sent-mail.ts";
import { newSystem, useConfig } from "../start.ts";
import { runComponents, stopSystem } from "../system/lifecycle.ts";
import type { App } from "../system/system.ts";
import { type Browser, newBrowser } from "../test/browser.ts";
import { signIn } from "../test/sign-in.ts";
import { get, group, post } from "../web/routing/route-builders.ts";
import { createRouter } from "../web/routing/router.ts";
import { useServer } from "../web/server.ts";
import { emailAuth } from "./email-auth.ts";
import { signedIn } from "./signed-in.ts";

export const user = doc(
  "user",
  { email: z.email(), foo: z.string().optional(), joinedAt: z.date() },
  { unique: ["email"] },
);

export const site = {
  routes: [
    get("/who", (ctx) => ({ email: ctx.user?.email ?? null })),
    group("/app", { use: [signedIn] }, [
      get("", (ctx) => ctx.user),
      get("/:page", () => ({})),
      post("/save", () => ({})),
    ]),
  ],
};

export const secret = "0123456789abcdef".repeat(3);

/**
 * A database that lasts for one test. Each `start` is like another process on it, and with `PORT`
 * it also listens.
 */
export async function cluster() {
  const database = await temporaryDatabase();
  const root = mkdtempSync(join(tmpdir(), "bothy-auth-test-"));
  const stops: (() => Promise<void>)[] = [];
  onTestFinished(async () => {
    await Promise.all(stops.map((stop) => stop()));
    await database.drop();
    rmSync(root, { recursive: true });
  });
  return async function start({
    features = [emailAuth(), site],
    schema = { user },
    env,
  }: Partial<App> = {}) {
    const fixed = {
      APP_ENV: "test",
      APP_SECRET: secret,
      BASE_URL: "",
      LOG_LEVEL: "silent",
      DATABASE_URL: database.url,
    };
    const components = env?.PORT ? [useConfig, useDb, useServer] : [useConfig, useDb];
    const sys = await runComponents(
      newSystem({ features, schema, root, env: { ...fixed, ...env } }),
      components,
    );
    stops.push(() => stopSystem(sys));
    const route = createRouter(sys);
    const request = async (path: string, init?: RequestInit) =>
      route(new Request(new URL(path, sys.config.BASE_URL), init));
    const browser = () => newBrowser(sys.config.BASE_URL, request);
    const mail = sentMail(sys);
    return {
      ...sys,
      request,
      browser,
      mail,
      signIn: (email: string) => signIn(sys, browser(), email),
      rows: async (table: string) =>
        query<Record<string, unknown>>(sys, `select * from "${table}"`),
      /** Asks for a mail, and reads it. */
      async ask(email = "a@example.com", asker = browser(), fields = {}) {
        const response = await asker.post("/auth/send", { email, ...fields });
        if (response.status !== 303)
          throw new Error(`/auth/send gave ${response.status}: ${await response.text()}`);
        return { browser: asker, response, ...linkAndCode(mail.at(-1)?.text ?? "") };
      },
    };
  };
}

export const startApp = async (app?: Partial<App>) => (await cluster())(app);

export const linkAndCode = (text: string) => ({
  link: /^\s*(http\S+)$/m.exec(text)?.[1] ?? "no link",
  code: /^\s*(\d{6})$/m.exec(text)?.[1] ?? "no code",
});

export const who = async (browser: Browser) => (await (await browser.get("/who")).json()).email;

export const location = (response: Response) => response.headers.get("location");

/** Moves the clock forward for the rest of the test. */
export function passTime(seconds: number) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true });
  vi.setSystemTime(Date.now() + seconds * 1000);
  onTestFinished(() => void vi.useRealTimers());
}

/** Collects what is logged for the rest of the test. */
export function captureLog() {
  const lines: string[] = [];
  const spy = vi
    .spyOn(process.stdout, "write")
    .mockImplementation((text) => lines.push(String(text)) > 0);
  onTestFinished(() => spy.mockRestore());
  return async () => {
    await new Promise(setImmediate);
    return lines.join("");
  };
}
