import { type Frame, type OpenSocket, textFrame } from "../../web/websocket/open-socket.ts";
import type { LiveMessage } from "../protocol.ts";

const mostHeld = 40;
const longestHoldMs = 5;

/**
 * Sends the messages of live views in order, and in small batches. A write to a socket between
 * each two renders takes nearly twice as long as one in a run of writes.
 */
export class Outbox {
  #held: [OpenSocket, Frame][] = [];
  #isWatching = false;

  send(socket: OpenSocket, message: LiveMessage): void {
    this.sendFrame(socket, textFrame(JSON.stringify(message)));
  }

  sendFrame(socket: OpenSocket, frame: Frame): void {
    this.#held.push([socket, frame]);
    if (this.#held.length >= mostHeld) this.#flush();
    else if (!this.#isWatching) this.#flushOnceQuiet(performance.now());
  }

  #flush(): void {
    for (const [socket, frame] of this.#held.splice(0)) socket.sendFrame(frame);
  }

  /**
   * Flushes after a turn of the event loop that adds nothing, or when it has waited long enough.
   */
  #flushOnceQuiet(since: number): void {
    const count = this.#held.length;
    this.#isWatching = true;
    setImmediate(() => {
      this.#isWatching = false;
      const isGrowing = this.#held.length > count && performance.now() - since < longestHoldMs;
      if (isGrowing) this.#flushOnceQuiet(since);
      else this.#flush();
    });
  }
}
