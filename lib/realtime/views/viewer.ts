import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import type { FollowMessage } from "../protocol.ts";
import type { KnownIdentity } from "./identity.ts";

/** One element of one open page. */
export interface Viewer {
  socket: OpenSocket;
  /** The number that the page gave to the element. */
  id: number;
  /** Viewers with the same key may be sent the same personal render. */
  identityKey: string;
  /** Kept from its last render, if that read the user and not the session. */
  known?: KnownIdentity;
  /** The hash of the HTML that the element shows. */
  hash: string;
  /** That HTML, if the page can apply a patch to it. Viewers of one render share the text. */
  html: string | undefined;
  patches: FollowMessage["patches"];
  /** Whether the element may show rows that a rule could hide. */
  isRuled: boolean;
  /** Whether the page has had a message about this view since it asked to follow it. */
  isAnswered: boolean;
  /** What the element shows is at least as new as this moment. It is never sent anything older. */
  freshAt: number;
  /** Stops following the view. */
  leave(): void;
}
