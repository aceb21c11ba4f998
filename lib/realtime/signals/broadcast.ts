import { publish } from "../../db/store/bus.ts";
import type { SignalContext } from "../../rpc/context.ts";
import type { SignalMessage } from "../../rpc/listen.ts";
import type { Sent } from "../../rpc/wire-types.ts";
import { BothyError } from "../../schema/error.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import type { Schema } from "../../schema/structure.ts";
import { checkToWire } from "../../schema/wire.ts";
import type { Ctx } from "../../system/system.ts";
import { audienceName, type SignalEnvelope, signalsChannel } from "./audience.ts";

const mostSignalBytes = 65_536;

/** Who gets a signal: the sockets of one user, or the sockets that have joined a topic. */
type Recipients = { to: string; topic?: never } | { topic: string; to?: never };

const isName = (value: unknown): value is string => typeof value === "string" && value !== "";

function audienceFor(path: string, recipients: Recipients | undefined): string {
  if (recipients === undefined) return audienceName(path, "all");

  const { to, topic } = recipients;
  if (isName(to) && topic === undefined) return audienceName(path, "user", to);
  if (isName(topic) && to === undefined) return audienceName(path, "topic", topic);

  // `{ to: ctx.user?.id }` with nobody signed in must not turn into a signal for everyone.
  const message =
    `broadcast(${path}) takes { to: userId } or { topic }, ` +
    "or no fourth argument to reach everyone.";
  throw new BothyError("E_SIGNAL_INVALID", message);
}

/**
 * Sends a signal to the browsers connected to any process: to all of them, or with `{ to: userId }`
 * or `{ topic }` to some. With the ctx of a transaction, the signal goes out on commit. A browser
 * that is cut off does not get it later.
 *
 * @example await broadcast(ctx, signals, "wakeup", { to: userId });
 */
export async function broadcast<Value extends Schema>(
  ctx: Ctx,
  { path, schema }: SignalContext<Value>,
  value: NoInfer<Sent<Value>>,
  target?: Recipients,
): Promise<void> {
  const audience = audienceFor(path, target);

  const result = await checkToWire(schema, value);
  if (!result.ok) {
    const summary = summarize(result.problems);
    const message = `broadcast(${path}): the signal did not pass its schema: ${summary}`;
    throw new BothyError("E_SIGNAL_INVALID", message, {
      details: { problems: publicProblems(result.problems) },
    });
  }

  const text = JSON.stringify({
    topic: target?.topic ?? "",
    signal: result.value ?? null,
    isConverted: result.isConverted,
  } satisfies SignalMessage);
  if (Buffer.byteLength(text) > mostSignalBytes) {
    const message =
      `broadcast(${path}): the signal is over ${mostSignalBytes} bytes. ` +
      "Send an id, and let the page fetch the rest.";
    throw new BothyError("E_SIGNAL_INVALID", message);
  }

  await publish(ctx, signalsChannel, { audience, text } satisfies SignalEnvelope);
}
