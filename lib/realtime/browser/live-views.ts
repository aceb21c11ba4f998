// The browser's side of live views: asks the server to follow each `[data-live]` element, and
// applies the updates. The server's side is ../views/live-socket.ts.

import { connect, type SocketLink } from "../../rpc/connect.ts";
import { type LiveMessage, liveSocketPath } from "../protocol.ts";
import { raiseEvent, showStatus } from "./dom-events.ts";
import { morph } from "./morph.ts";

interface FollowedView {
  element: Element;
  /** The sealed ticket in `data-live`, which tells the server the view's name and props. */
  token: string;
}

/** By the id that names the view in messages. */
const views = new Map<number, FollowedView>();
let lastId = 0;

/** The tokens of views that the server has ended. Their elements stay, but are not followed. */
const endedTokens = new Set<string>();

/** Open only while the page has a view to follow. */
let link: SocketLink | undefined;

function askToFollow(id: number, { element, token }: FollowedView): void {
  link?.send({ follow: token, id, hash: element.getAttribute("data-live-hash") ?? "" });
}

function showHtml(view: FollowedView, html: string, hash: string): void {
  const template = document.createElement("template");
  template.innerHTML = html;
  const next = template.content.firstElementChild as Element;
  next.setAttribute("data-live", view.token);

  view.element = morph(view.element, next);
  view.element.setAttribute("data-live-hash", hash);
  raiseEvent(view.element, "bothy:update");
}

function receive({ id, html, hash = "", ended }: LiveMessage): void {
  const view = views.get(id);
  if (!view) return;

  if (html !== undefined) showHtml(view, html, hash);
  showStatus(view.element, ended ? "ended" : "open");

  if (ended) {
    endedTokens.add(view.token);
    views.delete(id);
    scanLiveViews();
  }
}

function openLink(): SocketLink {
  return connect<LiveMessage>(liveSocketPath, {
    up() {
      for (const [id, view] of views) askToFollow(id, view);
    },
    down() {
      for (const { element } of views.values()) showStatus(element, "reconnecting");
    },
    message: receive,
  });
}

/** Follows the views that have come into the page, and drops the views that have left it. */
export function scanLiveViews(): void {
  const unfollowed = new Set(document.querySelectorAll("[data-live]"));
  for (const [id, { element, token }] of views) {
    if (unfollowed.has(element) && element.getAttribute("data-live") === token) {
      unfollowed.delete(element);
    } else {
      views.delete(id);
      link?.send({ drop: id });
    }
  }

  for (const element of unfollowed) {
    const view = { element, token: element.getAttribute("data-live") ?? "" };
    if (endedTokens.has(view.token)) continue;
    lastId += 1;
    views.set(lastId, view);
    showStatus(element, "connecting");
    askToFollow(lastId, view);
  }

  if (views.size > 0) {
    link ??= openLink();
  } else {
    link?.close();
    link = undefined;
  }
}
