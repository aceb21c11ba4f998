import { z } from "zod";
import { publish, subscribe } from "../../db/store/bus.ts";
import type { Markup } from "../../html/markup.ts";
import type { SignalContext } from "../../rpc/context.ts";
import type { SignalMessage } from "../../rpc/listen.ts";
import type { Sent } from "../../rpc/wire-types.ts";
import { BothyError } from "../../schema/error.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import type { Schema } from "../../schema/structure.ts";
import { checkToWire } from "../../schema/wire.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx } from "../../system/system.ts";
import { middleware } from "../../web/middleware/ctx-middleware.ts";
import type { RequestCtx } from "../../web/request/request-ctx.ts";
import type { Route } from "../../web/routing/route-types.ts";
import { type OpenSocket, type Socket, sendTo } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import { ScriptTag } from "../script.tsx";
import { type Subscription, sharedSubscription } from "../shared-subscription.ts";

const channel = "signals";
const mostTopics = 100;
const longestTopic = 200;
const mostBytes = 65_536;

/** A signal between processes: the sockets that it is for, and what to send them. */
interface Envelope {
  audience: string;
  text: string;
}

const audienceOf = (path: string, kind: "all" | "user" | "topic", name = ""): string =>
  `_bothy signal ${path} ${kind} ${name}`;

/** Who gets a signal: the sockets of one user, or those that have joined a topic. */
type Target = { to: string; topic?: never } | { topic: string; to?: never };

function audienceFor(path: string, target: Target | undefined): string {
  if (target === undefined) return audienceOf(path, "all");
  // `{ to: ctx.user?.id }` with nobody signed in must not turn into a signal for everyone.
  const { to, topic } = target;
  const name = to ?? topic;
  if (typeof name === "string" && name !== "" && (to === undefined || topic === undefined)) {
    return audienceOf(path, to === undefined ? "topic" : "user", name);
  }
  const message = `broadcast(${path}) takes { to: userId } or { topic }, or no fourth argument to reach everyone.`;
  throw new BothyError("E_SIGNAL_INVALID", message);
}

/**
 * Sends a signal to the browsers connected to any process: to all of them, or with `{ to: userId }` or `{ topic }` to
 * some. With the ctx of a transaction, it goes out on commit. A browser that is cut off does not get it later.
 *
 * @example await broadcast(ctx, signals, "wakeup", { to: userId });
 */
export async function broadcast<Value extends Schema>(
  ctx: Ctx,
  { path, schema }: SignalContext<Value>,
  value: NoInfer<Sent<Value>>,
  target?: Target,
): Promise<void> {
  const audience = audienceFor(path, target);
  const result = await checkToWire(schema, value);
  if (!result.ok) {
    const message = `broadcast(${path}): the signal did not pass its schema: ${summarize(result.problems)}`;
    throw new BothyError("E_SIGNAL_INVALID", message, {
      details: { problems: publicProblems(result.problems) },
    });
  }
  const text = JSON.stringify({
    topic: target?.topic ?? "",
    signal: result.value ?? null,
  } satisfies SignalMessage);
  if (Buffer.byteLength(text) > mostBytes) {
    const message = `broadcast(${path}): the signal is over ${mostBytes} bytes. Send an id, and let the page fetch the rest.`;
    throw new BothyError("E_SIGNAL_INVALID", message);
  }
  await publish(ctx, channel, { audience, text } satisfies Envelope);
}

const relay = (sys: Ctx): Subscription =>
  sharedSubscription(() =>
    subscribe<Envelope>(sys, channel, ({ audience, text }) => sendTo(sys, audience, text)),
  );

/** Before the upgrade, so that nothing sent after a socket has opened is missed. */
const withRelay = middleware(async (ctx) => {
  await perSystem(ctx.exchange.system, relay).ensure();
});

const order = z.union([
  z.object({ join: z.string() }),
  z.object({ leave: z.string() }),
  z.object({ ping: z.boolean() }),
]);

interface SignalRouteOptions<Ctx> {
  /** Whether this visitor may follow a topic. Without it, nobody may. It is asked at each join and reconnect. */
  authorize?(ctx: Ctx, topic: string): boolean | PromiseLike<boolean>;
}

/**
 * The websocket for a signal context. Whoever passes its middleware gets the signals that are sent to everyone.
 *
 * @example signalRoute(signals, { authorize: (ctx, topic) => isMember(ctx, topic) })
 */
export function signalRoute<Outer = unknown>(
  { path }: SignalContext,
  { authorize }: NoInfer<SignalRouteOptions<RequestCtx & Outer>> = {},
): Route<Outer> {
  async function admit(ctx: RequestCtx, client: Socket, topic: string): Promise<boolean> {
    const audience = audienceOf(path, "topic", topic);
    const { topics } = client as OpenSocket;
    const room = topics.has(audience) || topics.size < mostTopics + (ctx.user ? 2 : 1);
    let allowed = false;
    try {
      allowed =
        room &&
        topic.length <= longestTopic &&
        (await authorize?.(ctx as RequestCtx & Outer, topic)) === true;
    } catch (error) {
      if (!(error instanceof BothyError && (error.status ?? 500) < 500)) {
        // The question has had no answer, so the client should come back and ask again.
        client.close(1011);
        throw error;
      }
    }
    if (allowed) client.join(audience);
    else client.leave(audience);
    return allowed;
  }

  const route: Route = socket(
    path,
    { use: [withRelay], message: order },
    {
      open(ctx, client) {
        client.join(audienceOf(path, "all"));
        if (ctx.user) client.join(audienceOf(path, "user", ctx.user.id));
      },
      async message(ctx, client, message) {
        if ("ping" in message) client.send({ pong: true });
        else if ("leave" in message) client.leave(audienceOf(path, "topic", message.leave));
        else {
          const topic = message.join;
          const status = topic === "" || (await admit(ctx, client, topic)) ? "open" : "refused";
          client.send({ topic, status } satisfies SignalMessage);
        }
      },
    },
  );
  return { ...route, fixed: true, options: { ...route.options, json: true } };
}

/**
 * Turns signals into DOM events for as long as it is in the page: `signal` for each, `signal:NAME` where the value or
 * its `type` is a string, and `bothy:reconnect` after a gap. They bubble, and `detail.value` holds the signal as JSON.
 *
 * @example <div hx-get="/inbox" hx-trigger="signal:wakeup from:body" /><Signals context={signals} />
 */
export const Signals = ({ context, topic }: { context: SignalContext; topic?: string }): Markup => (
  <>
    <ScriptTag />
    <template data-signals={context.path} data-topic={topic} />
  </>
);
