// The server's end of a signal context's websocket. The browser's end is rpc/listen.ts.

import { z } from "zod";
import { subscribeToBus } from "../../db/store/bus.ts";
import type { SignalContext } from "../../rpc/context.ts";
import type { SignalMessage } from "../../rpc/listen.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx } from "../../system/system.ts";
import { middleware } from "../../web/middleware/ctx-middleware.ts";
import type { RequestCtx } from "../../web/request/request-ctx.ts";
import { isRefusal } from "../../web/response/refusal.ts";
import type { Route } from "../../web/routing/route-types.ts";
import { closeCodes } from "../../web/websocket/close-codes.ts";
import { type OpenSocket, sendToMembers } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import { type SharedSubscription, sharedSubscription } from "../shared-subscription.ts";
import { audienceName, audiencesOf, type SignalEnvelope, signalsChannel } from "./audience.ts";

const mostTopicsPerSocket = 100;
const mostTopicCharacters = 200;

/** Passes each signal on the bus to this process's sockets. */
const createRelay = (sys: Ctx): SharedSubscription =>
  sharedSubscription(() =>
    subscribeToBus<SignalEnvelope>(sys, signalsChannel, ({ audience, text }) =>
      sendToMembers(sys, audiencesOf(sys).membersOf(audience), text),
    ),
  );

/** Starts the relay before the upgrade, so that nothing sent after a socket opens is missed. */
const withRelay = middleware(async (ctx) => {
  await perSystem(ctx.exchange.system, createRelay).ensure();
});

const clientMessage = z.union([
  z.object({ join: z.string() }),
  z.object({ leave: z.string() }),
  z.object({ ping: z.boolean() }),
]);

function hasRoomFor(ctx: RequestCtx, client: OpenSocket, audience: string): boolean {
  const joined = audiencesOf(ctx).namesOf(client);
  // The audiences for everyone and for the socket's user do not count towards the limit.
  const joinedAtOpen = ctx.user ? 2 : 1;
  return joined.has(audience) || joined.size < mostTopicsPerSocket + joinedAtOpen;
}

interface SignalRouteOptions<Ctx> {
  /**
   * Whether this visitor may follow a topic. It is asked at each join and each reconnect. Without
   * it, nobody may.
   */
  authorize?(ctx: Ctx, topic: string): boolean | PromiseLike<boolean>;
}

/**
 * The websocket for a signal context. Whoever passes its middleware gets the signals that are sent
 * to everyone.
 *
 * @example signalRoute(signals, { authorize: (ctx, topic) => isMember(ctx, topic) })
 */
export function signalRoute<Outer = unknown>(
  { path }: SignalContext,
  { authorize }: NoInfer<SignalRouteOptions<RequestCtx & Outer>> = {},
): Route<Outer> {
  /** Puts the socket into the topic's audience if it may be there, and returns whether it may. */
  async function joinTopic(ctx: RequestCtx, client: OpenSocket, topic: string): Promise<boolean> {
    const audience = audienceName(path, "topic", topic);
    let allowed = false;
    if (hasRoomFor(ctx, client, audience) && topic.length <= mostTopicCharacters) {
      try {
        allowed = (await authorize?.(ctx as RequestCtx & Outer, topic)) === true;
      } catch (error) {
        if (!isRefusal(error)) {
          // The client has had neither a yes nor a no, so it should reconnect and ask again.
          client.close(closeCodes.internalError);
          throw error;
        }
      }
    }

    if (allowed) audiencesOf(ctx).join(client, audience);
    else audiencesOf(ctx).leave(client, audience);
    return allowed;
  }

  const route: Route = socket(
    path,
    { use: [withRelay], message: clientMessage },
    {
      open(ctx, client: OpenSocket) {
        const audiences = audiencesOf(ctx);
        audiences.join(client, audienceName(path, "all"));
        if (ctx.user) audiences.join(client, audienceName(path, "user", ctx.user.id));
      },
      // It runs after every other handler, so no join can come later.
      close: (ctx, client: OpenSocket) => audiencesOf(ctx).leaveAll(client),
      async message(ctx, client: OpenSocket, message) {
        if ("ping" in message) {
          client.send({ pong: true });
        } else if ("leave" in message) {
          audiencesOf(ctx).leave(client, audienceName(path, "topic", message.leave));
        } else {
          // The empty topic stands for the audiences that the socket joined as it opened.
          const topic = message.join;
          const joined = topic === "" || (await joinTopic(ctx, client, topic));
          client.send({ topic, status: joined ? "open" : "refused" } satisfies SignalMessage);
        }
      },
    },
  );
  return { ...route, fixed: true, options: { ...route.options, json: true } };
}
