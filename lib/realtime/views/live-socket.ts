// The server's end of the websocket over which a page follows its live views. Its peer is
// ../browser/live-views.ts.

import { z } from "zod";
import type { Route } from "../../web/routing/route-types.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import { liveSocketPath } from "../protocol.ts";
import { viewRegistryOf } from "./view-registry.ts";

const mostHashCharacters = 64;

const viewId = z.int().min(0);
const clientMessage = z.union([
  z.object({
    follow: z.string(),
    id: viewId,
    hash: z.string().max(mostHashCharacters),
    patches: z.enum(["now", "later"]).optional(),
  }),
  z.object({ drop: viewId }),
  z.object({ ping: z.boolean() }),
]);

export const liveSocketRoute = (): Route =>
  socket(
    liveSocketPath,
    { message: clientMessage, noDoc: true },
    {
      message(ctx, client, message) {
        const registry = viewRegistryOf(ctx.exchange.system);
        if ("ping" in message) client.send({ pong: true });
        else if ("drop" in message) registry.drop(client as OpenSocket, message.drop);
        else registry.follow(client as OpenSocket, message);
      },
      close(ctx, client) {
        viewRegistryOf(ctx.exchange.system).dropAll(client as OpenSocket);
      },
    },
  );
