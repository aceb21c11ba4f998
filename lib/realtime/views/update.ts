import { type Frame, textFrame } from "../../web/websocket/open-socket.ts";
import type { LiveMessage } from "../protocol.ts";
import { makePatch } from "./make-patch.ts";
import type { Outbox } from "./outbox.ts";
import { hashOfHtml } from "./render-view.ts";
import { singleRoot } from "./single-root.ts";
import type { Viewer } from "./viewer.ts";

/** One render of a view, and the messages that bring viewers to it. Each is made only once. */
export class Update {
  /** What the view's function gave. */
  readonly output: string;
  readonly #html: string;
  readonly #hash: string;
  /** As JSON with no id, by the hash that they start from. The whole HTML is under "". */
  readonly #messages = new Map<string, string>();
  /** The last frame. Pages number their views alike, so nearly all can be sent the same bytes. */
  #last: { id: number; from: string; frame: Frame } | undefined;

  constructor(output: string) {
    this.output = output;
    this.#html = singleRoot(output);
    this.#hash = hashOfHtml(this.#html);
  }

  /** Sends a viewer whatever it needs to show this render, which may be nothing. */
  sendTo(viewer: Viewer, outbox: Outbox): void {
    if (viewer.hash !== this.#hash) {
      outbox.sendFrame(viewer.socket, this.#frameFor(viewer));
      viewer.patches &&= "now";
    } else if (!viewer.isAnswered) {
      outbox.send(viewer.socket, { id: viewer.id });
    }
    viewer.isAnswered = true;
    viewer.hash = this.#hash;
    viewer.html = viewer.patches === "now" ? this.#html : undefined;
  }

  #frameFor({ id, hash, html }: Viewer): Frame {
    const from = html === undefined ? "" : hash;
    if (this.#last?.id !== id || this.#last.from !== from) {
      const message = this.#messages.get(from) ?? this.#messageFrom(from, html);
      this.#messages.set(from, message);
      const frame = textFrame(`{"id":${id},${message.slice(1)}`);
      this.#last = { id, from, frame };
    }
    return this.#last.frame;
  }

  #messageFrom(from: string, oldHtml: string | undefined): string {
    const [hash, html] = [this.#hash, this.#html];
    const toJson = (message: Omit<LiveMessage, "id">): string => JSON.stringify(message);
    if (oldHtml !== undefined) {
      const patched = toJson({ hash, from, patch: makePatch(oldHtml, html) });
      if (patched.length < html.length) return patched;
    }
    return toJson({ hash, html });
  }
}
