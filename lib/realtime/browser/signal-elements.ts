// The browser's side of `<Signals>`, which renders as a `<template data-signals>`: listens for as
// long as that element is in the page, and raises each signal as DOM events.

import { listen } from "../../rpc/listen.ts";
import { raiseEvent, showStatus } from "./dom-events.ts";

/** The elements being listened for, each with the {@link addressOf} that it had at the start. */
const listening = new Map<Element, { address: string; stop(): void }>();

/** The socket's path and the topic, as one text to compare. */
const addressOf = (element: Element): string =>
  `${element.getAttribute("data-signals")} ${element.getAttribute("data-topic")}`;

/** Returns the function that stops listening. */
function startListening(element: Element): () => void {
  const raiseSignal = (value: unknown): void => {
    const name = typeof value === "string" ? value : (value as { type?: unknown } | null)?.type;
    raiseEvent(element, "signal", { value });
    if (typeof name === "string") raiseEvent(element, `signal:${name}`, { value });
  };
  return listen(element.getAttribute("data-signals") ?? "", raiseSignal, {
    topic: element.getAttribute("data-topic") ?? undefined,
    onStatus: (status) => showStatus(element, status),
    onReconnect: () => raiseEvent(element, "bothy:reconnect"),
  });
}

/** Listens for the elements that have come into the page, and stops for those that have left. */
export function scanSignalElements(): void {
  const outdated = [...listening].filter(
    ([element, { address }]) => !element.isConnected || address !== addressOf(element),
  );
  for (const [element] of outdated) listening.delete(element);

  for (const element of document.querySelectorAll("template[data-signals]")) {
    if (listening.has(element)) continue;
    listening.set(element, { address: addressOf(element), stop: startListening(element) });
  }

  // Stopped last, so that a swap which replaces the element keeps the socket.
  for (const [, { stop }] of outdated) stop();
}
