import {
  broadcast,
  type Ctx,
  changesTo,
  durable,
  feature,
  op,
  queue,
  schemaOf,
  sendMail,
  submitTx,
  type Tx,
} from "bothy";
import { count } from "drizzle-orm";
import { user } from "../schema.ts";
import { signals } from "../shared/api.ts";

/** A queue: its jobs are stored in the database, and are tried again if they fail. */
const welcomeMail = queue("welcome-mail", {
  input: schemaOf(user).pick({ email: true }),
  async run(ctx, { email }) {
    const { APP_NAME, BASE_URL } = ctx.config;
    await sendMail(ctx, {
      to: email,
      subject: `Welcome to ${APP_NAME}`,
      text: `Glad you are here. Say hello at ${BASE_URL}/app`,
    });
  },
});

/** A listener: it gets each committed transaction, whichever code made it. */
async function greetNewUsers(ctx: Ctx, tx: Tx): Promise<void> {
  for (const { before, after } of changesTo(tx, user)) {
    if (before || !after) continue;
    await submitTx(ctx, [op.enqueue(welcomeMail, { email: after.email }, { key: after.id })]);
    await broadcast(ctx, signals, { joined: after.id });
  }
}

/** A task: it runs on a schedule, in one process at a time. */
async function printUsage(ctx: Ctx): Promise<void> {
  const [usage] = await ctx.db.select({ users: count() }).from(user);
  ctx.log.info(usage, "Usage");
}

export default feature({
  tasks: [{ name: "print-usage", schedule: "*/5 * * * *", run: printUsage }],
  queues: [welcomeMail],
  onTx: [durable("greet-new-users", greetNewUsers)],
});
