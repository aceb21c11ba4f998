// What the server and the script in browser/ must agree on. Both sides import this file.

import type { HtmlPatch } from "./html-patch.ts";

export const scriptPath = "/_bothy/realtime.js";

/** The one websocket over which a page follows all its live views. */
export const liveSocketPath = "/_bothy/live";

/** In one page. */
export const mostViews = 1000;

/** Of a SHA-256 in base64url. That is 96 bits, which is plenty to tell two renders apart. */
export const hashCharacters = 16;

/** How a page asks for the updates of one of its views. */
export interface FollowMessage {
  /** The sealed ticket. */
  follow: string;
  /** Any number, by which both sides then name the view. */
  id: number;
  /** The hash of the HTML that the page shows. */
  hash: string;
  /**
   * When the page can apply patches: at once, because it holds the text that `hash` is of, or after
   * it has been sent the whole HTML. The script of release 0.1.0 leaves this out, and gets none.
   */
  patches?: "now" | "later";
}

/** What the server says about one view in a page. `{ id }` alone means that it is up to date. */
export interface LiveMessage {
  /** The number that the page gave to the view when it asked to follow it. */
  id: number;
  html?: string;
  /** In place of `html`: how to make it from the HTML whose hash is `from`. */
  patch?: HtmlPatch;
  from?: string;
  /** The hash of the new HTML. The page sends it back after a reconnect, to be spared the same. */
  hash?: string;
  /** No more updates will come, as after the viewer has signed out. */
  ended?: true;
  /** The view reads under a rule, so it must be emptied if it ends. */
  ruled?: true;
}
