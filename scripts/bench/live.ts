import { ok, strictEqual } from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";
import { alternate, beside, type Finding } from "./figures.ts";
import { call, type Server } from "./server.ts";
import { serveApp, servePeer } from "./sides.ts";
import { openViewers, type Viewers, watchChat } from "./viewers.ts";

const audience = 2000;
/**
 * A live view renders at most once in 25 ms. Each round is to be one commit after a quiet spell.
 */
const quietMs = 60;

/** From sending a request until the last viewer has the message that it caused. */
async function timed(
  server: Server,
  viewers: Viewers,
  body: unknown,
): Promise<{ ms: number; message: string }> {
  await sleep(quietMs);
  const startedAt = performance.now();
  const shown = viewers.next().then((message) => ({ ms: performance.now() - startedAt, message }));
  return (await Promise.all([shown, call(server, "/chat", body)]))[0];
}

export async function live(): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await servePeer("ws");
  using followers = await watchChat(app, audience);
  using listeners = await openViewers(peer, audience);
  let newest = "";
  async function commit(): Promise<number> {
    const text = `Back by dark. ${crypto.randomUUID()}`;
    const { ms, message } = await timed(app, followers, { text });
    ok(message.includes(text), message);
    newest = message;
    return ms;
  }
  async function broadcast(): Promise<number> {
    const { ms, message } = await timed(peer, listeners, JSON.parse(newest));
    strictEqual(message, newest);
    return ms;
  }
  const sides = [commit, broadcast] as [typeof commit, typeof broadcast];
  // Until the view has its ten messages.
  await alternate(10, sides, (side) => side());
  const [ours, theirs] = await alternate(31, sides, (side) => side());
  const { value, lines } = beside("ws", ours, theirs, "ms");
  return { value, lines: [...lines, `Each message is about ${Buffer.byteLength(newest)} bytes`] };
}
