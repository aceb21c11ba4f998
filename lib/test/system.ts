import { randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { temporaryDatabase } from "../db/engines/temporary.ts";
import { useDb } from "../db/index.ts";
import { useListeners, useQueues } from "../jobs/index.ts";
import { sentMail } from "../outbound/mail/sent-mail.ts";
import { BothyError } from "../schema/error.ts";
import { newSystem, useConfig } from "../start.ts";
import { hasOwnFilesUrl } from "../storage/settings.ts";
import { runComponents, stopSystem } from "../system/lifecycle.ts";
import type { App, Component, Ctx } from "../system/system.ts";
import { createRouter } from "../web/routing/router.ts";
import { type Browser, newBrowser } from "./browser.ts";
import { signIn } from "./sign-in.ts";

/** A ctx with a fresh database, and ways to use the app from outside. */
export interface TestSystem extends Ctx, AsyncDisposable {
  /** One bare request, with no cookies and no `Origin`. */
  request(path: string, init?: RequestInit): Promise<Response>;
  /** A visitor who is not signed in. */
  browser(): Browser;
  /** A visitor who is signed in with this address. */
  signIn(email: string): Promise<Browser>;
  /** The mail that was sent, oldest first. */
  mail: ReturnType<typeof sentMail>;
  /** Resolves when listeners and due jobs have run, and those that they set off. */
  settle(): Promise<void>;
  /** Stops the system and removes its database and its files. */
  close(): Promise<void>;
}

/** Listeners and jobs that are still busy after this many rounds are taken to be in a loop. */
const mostRounds = 1000;

/** Runs the work that is waiting, round after round, until a round finds none. */
async function settle(sys: Ctx): Promise<void> {
  for (let round = 0; round < mostRounds; round++) {
    let busy = false;
    for (const settler of sys.settlers) {
      if (await settler()) busy = true;
    }
    if (!busy) return;
  }
  throw new BothyError(
    "E_NEVER_SETTLES",
    `Listeners or jobs were still setting each other off after ${mostRounds} rounds.`,
  );
}

/**
 * Starts an app for a test: on a fresh database (Postgres where `DATABASE_URL` names a server),
 * with files in a temporary folder, mail kept in `mail`, no port and no scheduled tasks.
 * `components` are started after the database, and before listeners and queues.
 *
 * @example await using app = await testSystem({ schema, features });
 */
export async function testSystem(
  app: App,
  components: readonly Component[] = [],
): Promise<TestSystem> {
  const database = await temporaryDatabase(app.env?.DATABASE_URL);
  // The storage makes this folder when it is first used.
  const filesFolder = join(tmpdir(), `bothy-files-${randomUUID()}`);
  // Only the test's own `env` can name a real storage: no config file, and not the environment.
  const files = hasOwnFilesUrl(app) ? {} : { FILES_URL: app.env?.FILES_URL || filesFolder };
  async function removeData(): Promise<void> {
    await Promise.all([database.drop(), rm(filesFolder, { recursive: true, force: true })]);
  }

  let sys: Ctx;
  try {
    const initial = newSystem({
      ...app,
      env: { APP_ENV: "test", ...app.env, ...files, DATABASE_URL: database.url },
    });
    sys = await runComponents(initial, [useConfig, useDb, ...components, useListeners, useQueues]);
  } catch (error) {
    await removeData();
    throw error;
  }

  const route = createRouter(sys);
  const request = async (path: string, init?: RequestInit): Promise<Response> =>
    route(new Request(new URL(path, sys.config.BASE_URL), init));
  const browser = (): Browser => newBrowser(sys.config.BASE_URL, request);

  let closing: Promise<void> | undefined;
  function close(): Promise<void> {
    closing ??= stopSystem(sys).finally(removeData);
    return closing;
  }

  return {
    ...sys,
    request,
    browser,
    signIn: (email) => signIn(sys, browser(), email),
    mail: sentMail(sys),
    settle: () => settle(sys),
    close,
    [Symbol.asyncDispose]: close,
  };
}
