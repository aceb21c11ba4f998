import { mkdtempDisposableSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { admin, doc, durable, get, op, queue, ref, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { writeReport } from "../backups/report.ts";

const secret = z.string().meta({ secret: true });

export const user = doc(
  "user",
  {
    email: z.email(),
    name: z.string().optional(),
    pin: secret.optional(),
    apiToken: z.string().optional(),
    bank: z.object({ branch: z.string(), account: secret }).optional(),
  },
  { unique: ["email"] },
);
export const note = doc("note", {
  userId: ref(user).optional(),
  text: z.string(),
  at: z.date().optional(),
});
export const visit = doc("visit", { page: z.string() }, { history: false });

/** An app with the dashboard and something to show on each page. `boss` is a signed-in admin. */
export async function dashboard(env = {}, components = []) {
  const state = { mailIsDown: true, sent: [], sweeps: 0 };
  const mail = queue("mail", {
    input: z.object({ to: z.string(), code: secret }),
    retries: 0,
    run: (_, { to }) => {
      if (state.mailIsDown) throw new Error("The mail server <b>refused</b> the connection");
      state.sent.push(to);
    },
  });
  const feature = {
    routes: [
      get("/", () => "home"),
      get("/broken/:id", () => {
        throw new TypeError("Cannot read <b>title</b> of undefined");
      }),
    ],
    tasks: [{ name: "sweep", schedule: "0 3 1 1 *", run: () => state.sweeps++ }],
    queues: [mail],
    onTx: [durable("search-index", () => {})],
  };
  const settings = {
    ADMIN_EMAILS: "other@example.com, Boss@Example.com",
    LOG_LEVEL: "fatal",
    ...env,
  };
  const app = await testSystem(
    { schema: { user, note, visit }, features: [feature, admin], env: settings },
    components,
  );
  onTestFinished(() => app.close());
  const boss = await app.signIn("boss@example.com");
  const write = async (...ops) => (await submitTx(app, ops)).docs;
  const sendMail = (to) => write(op.enqueue(mail, { to, code: "hunter2" }));
  return { app, boss, state, write, sendMail };
}

/** Names a repository in a running app, and leaves it a copier's report. */
export function reportOffsite(app, facts) {
  const folder = mkdtempDisposableSync(join(tmpdir(), "bothy-report-"));
  onTestFinished(folder.remove);
  app.paths.storage = folder.path;
  app.config.RESTIC_REPOSITORY = "/mnt/copies";
  writeReport(app.paths, { startedAt: Date.now(), intervalMs: 300_000, ...facts });
}
