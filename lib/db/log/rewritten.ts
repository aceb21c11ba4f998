import { subscribeToBus } from "../store/bus.ts";
import type { HasStore, Writer } from "../store/store.ts";

// Erasing and pruning change the past without adding to the log, so they are told on the bus.

const channel = "bothy.log.rewritten";

export const announceRewrite = (writer: Writer): void => writer.publish(channel, null);

/**
 * Calls `listener` when any process has erased or pruned history. Returns a function that stops.
 */
export const followRewrites = (ctx: HasStore, listener: () => void): Promise<() => void> =>
  subscribeToBus(ctx, channel, listener);
