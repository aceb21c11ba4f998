// Both the server and the browser import this folder, so it must not import server code.
import { rpcContext, signalContext } from "bothy/rpc";
import * as z from "zod/mini";

export const api = rpcContext("/api/internal", {
  getUser: { input: z.object({ id: z.uuid() }), output: z.object({ name: z.string(), joinedAt: z.date() }) },
});

export const signals = signalContext("/api/signals", z.object({ joined: z.uuid() }));
