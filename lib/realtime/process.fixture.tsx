// An app for a child process. It tells its parent when it has started, and on each message
// writes and broadcasts.
import {
  broadcast,
  doc,
  get,
  live,
  op,
  signalRoute,
  startSystem,
  submitTx,
  transact,
  useConfig,
  useDb,
  useServer,
} from "bothy";
import { signalContext } from "bothy/rpc";
import { asc } from "drizzle-orm";
import { z } from "zod";

const msg = doc("msg", { text: z.string() });
const signals = signalContext("/signals", z.string());

const Messages = live("messages", async (ctx) => (
  <ul>
    {(await ctx.db.select().from(msg).orderBy(asc(msg.id))).map(({ text }) => (
      <li>{text}</li>
    ))}
  </ul>
));

const features = [{ routes: [get("/", () => <Messages />), signalRoute(signals)] }];
const sys = await startSystem({ schema: { msg }, features }, [useConfig, useDb, useServer]);

process.on("message", async (text) => {
  await transact(sys, async (tx) => {
    await submitTx(tx, [op.put(msg, { text })]);
    await broadcast(tx, signals, text);
  });
  process.send("written");
});
process.send(sys.server ?? {});
