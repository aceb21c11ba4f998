// What the server and the script in browser/ must agree on. Both sides import this file.

export const scriptPath = "/_bothy/realtime.js";

/** The one websocket over which a page follows all its live views. */
export const liveSocketPath = "/_bothy/live";

/** What the server says about one view in a page. `{ id }` alone means that it is up to date. */
export interface LiveMessage {
  /** The number that the page gave to the view when it asked to follow it. */
  id: number;
  html?: string;
  /** The hash of `html`. The page sends it back after a reconnect, to be spared the same HTML. */
  hash?: string;
  /** No more updates will come, as after the viewer has signed out. */
  ended?: true;
}
