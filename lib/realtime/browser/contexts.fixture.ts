import * as z from "zod";
import { rpcContext, signalContext } from "../../rpc/index.ts";

export const api = rpcContext("/api", { whoami: { output: z.object({ email: z.email() }) } });
export const signals = signalContext("/signals", z.date());
