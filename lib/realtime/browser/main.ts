import type { Idiomorph } from "idiomorph";
import type { connect, Link } from "../../rpc/connect.ts";
import type { listen } from "../../rpc/listen.ts";
import type { morph } from "./morph.ts";

/** What the server says about the view that the client has numbered `id`. `{ id }` alone: it is up to date. */
export interface LiveMessage {
  id: number;
  html?: string;
  hash?: string;
  ended?: true;
}

interface Parts {
  connect: typeof connect;
  listen: typeof listen;
  morph: typeof morph;
  Idiomorph: typeof Idiomorph;
}

/**
 * Follows each live view and `<Signals>` for as long as it is in the page, however it came there.
 * The browser gets this function's text, so it may use nothing from outside but globals.
 */
export function watchPage(parts: Parts, socketPath: string, scriptPath: string): void {
  // After a deploy, a swap may bring a newer script into a page that has an older one running.
  const page = globalThis as { bothyWatching?: boolean };
  if (page.bothyWatching) return;
  page.bothyWatching = true;

  const views = new Map<number, { element: Element; token: string }>();
  const signals = new Map<Element, { key: string; stop(): void }>();
  const endedTokens = new Set<string>();
  let link: Link | undefined;
  let lastId = 0;

  function emit(element: Element, name: string, detail?: object): void {
    element.dispatchEvent(new CustomEvent(name, { bubbles: true, detail }));
  }

  function setStatus(element: Element, status: string): void {
    if (element.getAttribute("data-live-status") === status) return;
    element.setAttribute("data-live-status", status);
    emit(element, "bothy:status", { status });
  }

  function follow(id: number): void {
    const view = views.get(id);
    if (view)
      link?.send({
        follow: view.token,
        id,
        hash: view.element.getAttribute("data-live-hash") ?? "",
      });
  }

  function receive({ id, html, hash = "", ended }: LiveMessage): void {
    const view = views.get(id);
    if (!view) return;
    if (html !== undefined) {
      const template = document.createElement("template");
      template.innerHTML = html;
      const next = template.content.firstElementChild as Element;
      next.setAttribute("data-live", view.token);
      view.element = parts.morph(parts.Idiomorph, view.element, next);
      view.element.setAttribute("data-live-hash", hash);
      emit(view.element, "bothy:update");
    }
    setStatus(view.element, ended ? "ended" : "open");
    if (!ended) return;
    endedTokens.add(view.token);
    views.delete(id);
    scanViews();
  }

  function scanViews(): void {
    const fresh = new Set(document.querySelectorAll("[data-live]"));
    for (const [id, { element, token }] of views) {
      if (element.getAttribute("data-live") === token && fresh.delete(element)) continue;
      views.delete(id);
      link?.send({ drop: id });
    }
    for (const element of fresh) {
      const token = element.getAttribute("data-live") ?? "";
      if (endedTokens.has(token)) continue;
      views.set(++lastId, { element, token });
      setStatus(element, "connecting");
      follow(lastId);
    }
    if (views.size === 0) {
      link?.close();
      link = undefined;
      return;
    }
    link ??= parts.connect<LiveMessage>(socketPath, {
      up() {
        for (const id of views.keys()) follow(id);
      },
      down() {
        for (const { element } of views.values()) setStatus(element, "reconnecting");
      },
      message: receive,
    });
  }

  function startSignals(element: Element): () => void {
    const onSignal = (value: unknown): void => {
      const name = typeof value === "string" ? value : (value as { type?: unknown } | null)?.type;
      emit(element, "signal", { value });
      if (typeof name === "string") emit(element, `signal:${name}`, { value });
    };
    return parts.listen(parts.connect, element.getAttribute("data-signals") ?? "", onSignal, {
      topic: element.getAttribute("data-topic") ?? undefined,
      onStatus: (status) => setStatus(element, status),
      onReconnect: () => emit(element, "bothy:reconnect"),
    });
  }

  function scanSignals(): void {
    const keyOf = (element: Element) =>
      `${element.getAttribute("data-signals")} ${element.getAttribute("data-topic")}`;
    const gone = [...signals].filter(
      ([element, { key }]) => !element.isConnected || key !== keyOf(element),
    );
    for (const [element] of gone) signals.delete(element);
    for (const element of document.querySelectorAll("template[data-signals]")) {
      if (!signals.has(element))
        signals.set(element, { key: keyOf(element), stop: startSignals(element) });
    }
    // Stopped last, so that a swap which replaces the element keeps the socket.
    for (const [, { stop }] of gone) stop();
  }

  function scan(): void {
    // They have done their work, and would upset selectors such as :first-child.
    for (const tag of document.querySelectorAll(`script[src^="${scriptPath}"]`)) tag.remove();
    scanViews();
    scanSignals();
  }

  const attributeFilter = ["data-live", "data-signals", "data-topic"];
  new MutationObserver(scan).observe(document, { subtree: true, childList: true, attributeFilter });
  scan();
}
