// The browser's side of live views: asks the server to follow each `[data-live]` element, and
// applies the updates. The server's side is ../views/live-socket.ts.

import { connect, type SocketLink } from "../../rpc/connect.ts";
import { applyPatch } from "../html-patch.ts";
import { type FollowMessage, type LiveMessage, liveSocketPath } from "../protocol.ts";
import { raiseEvent, showStatus } from "./dom-events.ts";
import { forgetTyping } from "./editable-text.ts";
import { morph } from "./morph.ts";
import { sourceHtmlOf } from "./source-html.ts";

interface FollowedView {
  element: Element;
  /** The sealed ticket in `data-live`, which tells the server the view's name and props. */
  token: string;
  /** The hash of the HTML that the element shows. */
  hash: string;
  /** That HTML as the server wrote it, if it is known. */
  html?: string;
  /** False while the HTML is being worked out from the element. */
  isReady?: boolean;
  /** Whether it reads under a rule. */
  isRuled?: boolean;
}

/** By the id that names the view in messages. */
const views = new Map<number, FollowedView>();
let lastId = 0;

/** The tokens of views that the server has ended. Their elements stay, but are not followed. */
const endedTokens = new Set<string>();

/** Open only while the page has a view to follow. */
let link: SocketLink | undefined;

function askToFollow(id: number, { token, hash, html, isReady }: FollowedView): void {
  if (!isReady) return;
  const patches = html === undefined ? "later" : "now";
  link?.send({ follow: token, id, hash, patches } satisfies FollowMessage);
}

async function startFollowing(element: Element, token: string): Promise<void> {
  lastId += 1;
  const id = lastId;
  const view: FollowedView = { element, token, hash: element.getAttribute("data-live-hash") ?? "" };
  views.set(id, view);
  forgetTyping(element, false);
  const source = sourceHtmlOf(element, view.hash);
  showStatus(element, "connecting");

  view.html = await source;
  if (view.html !== undefined) forgetTyping(element, true);
  view.isReady = true;
  if (views.has(id)) askToFollow(id, view);
}

function showHtml(view: FollowedView, html: string, hash: string): void {
  const template = document.createElement("template");
  template.innerHTML = html;
  const next = template.content.firstElementChild as Element;
  next.setAttribute("data-live", view.token);

  view.element = morph(view.element, next);
  Object.assign(view, { html, hash });
  view.element.setAttribute("data-live-hash", hash);
  raiseEvent(view.element, "bothy:update");
}

function receive({ id, html, patch, from, hash = "", ended, ruled }: LiveMessage): void {
  const view = views.get(id);
  if (!view) return;
  view.isRuled ||= ruled;

  if (html !== undefined) {
    showHtml(view, html, hash);
  } else if (patch && view.html !== undefined && from === view.hash) {
    showHtml(view, applyPatch(view.html, patch), hash);
  } else if (patch) {
    // The page is out of step. No render has an empty hash, so the server sends the whole view.
    Object.assign(view, { html: undefined, hash: "" });
    askToFollow(id, view);
  }
  if (ended && view.isRuled) view.element.replaceChildren();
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
    const token = element.getAttribute("data-live") ?? "";
    if (!endedTokens.has(token)) void startFollowing(element, token);
  }

  if (views.size > 0) {
    link ??= openLink();
  } else {
    link?.close();
    link = undefined;
  }
}
