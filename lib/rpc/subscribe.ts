import type * as z from "zod/v4/core";
import type { Schema } from "../schema/structure.ts";
import type { SignalContext } from "./context.ts";
import { type ListenOptions, listen } from "./listen.ts";
import type { Json } from "./wire-types.ts";

export interface SubscribeOptions extends ListenOptions {
  /** Such as `https://example.com`. In a browser it is the page's own by default. */
  baseUrl?: string;
  /** Gets the error when a signal fails its schema or the callback throws. By default, logs it. */
  onError?(error: unknown): void;
}

/**
 * Calls back with each signal, until the function that it returns is called. A context's
 * subscribers share one websocket, which reconnects by itself.
 *
 * @example const unsubscribe = subscribe(signals, (signal) => refresh(), { onReconnect: refresh });
 */
export function subscribe<Value extends Schema>(
  context: SignalContext<Value>,
  onSignal: (signal: z.output<Value>) => void,
  options?: SubscribeOptions,
): () => void;
/**
 * Subscribes by the context's type and path, which keeps Zod out of the bundle. Signals stay as
 * JSON has them.
 *
 * @example subscribe<typeof signals>("/api/signals", (signal) => refresh());
 */
export function subscribe<Context extends SignalContext>(
  path: string,
  onSignal: (signal: Json<z.input<Context["schema"]>>) => void,
  options?: SubscribeOptions,
): () => void;
export function subscribe(
  contextOrPath: SignalContext | string,
  onSignal: (signal: never) => void,
  { baseUrl = "", onError = console.error, ...options }: SubscribeOptions = {},
): () => void {
  const { path, decodeSignal } =
    typeof contextOrPath === "string"
      ? { path: contextOrPath, decodeSignal: (json: unknown) => json }
      : contextOrPath;
  let subscribed = true;

  // A schema may be async and signals must keep their order, so each waits for the one before it.
  let lastDelivery: Promise<unknown> = Promise.resolve();
  function receive(json: unknown, isConverted?: boolean): void {
    lastDelivery = lastDelivery
      .then(() => decodeSignal(json, isConverted))
      .then((signal) => {
        if (subscribed) onSignal(signal as never);
      })
      .catch(onError);
  }

  const stop = listen(baseUrl.replace(/\/$/, "") + path, receive, options);
  return () => {
    subscribed = false;
    stop();
  };
}
