// A streamed body that will not be sent must be cancelled, or its file stays open and its loop runs
// for ever.

import { Readable } from "node:stream";
import { Reply } from "../response/handler-results.ts";

const ignore = (): void => {};

/**
 * Cancels the stream in a body, a `Response` or a handler's result, if there is one. A stream that
 * something is reading is left to its reader.
 */
export function cancelUnsent(unsent: unknown): void {
  if (unsent instanceof Reply) {
    cancelUnsent(unsent.content);
  } else if (unsent instanceof Response) {
    try {
      cancelUnsent(unsent.body);
    } catch {
      // The server's `Response` refuses to give a stream that is being read through another.
    }
  } else if (unsent instanceof ReadableStream) {
    // Never awaited: one half of a cloned body does not finish cancelling until the other has.
    if (!unsent.locked) unsent.cancel().catch(ignore);
  } else if (unsent instanceof Readable) {
    // A file that turns out not to exist still reports that, and must find a listener.
    unsent.on("error", ignore).destroy();
  }
}
