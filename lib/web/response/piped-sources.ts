// `a.pipe(b)` gives only `b`, and destroying `b` leaves `a` open, with its file or its cursor.

import { IncomingMessage } from "node:http";
import { Socket } from "node:net";
import { PassThrough, Readable, Transform } from "node:stream";

const ignore = (): void => {};

/** Whether a stream may serve more than one response, as a feed of events or a connection does. */
function mayBeShared(source: Readable): boolean {
  if (source instanceof Socket || source instanceof PassThrough) return true;
  // Only a request to this server has a method. To destroy it would close the client's connection.
  if (source instanceof IncomingMessage) return Boolean(source.method);
  if (source instanceof Transform) return false;
  // With no cleaning up of its own it holds nothing open, and is fed from outside.
  return source._destroy === Readable.prototype._destroy;
}

/** When this stream is destroyed or fails, destroys the streams that were piped only into it. */
export function destroySourcesWith(stream: Readable): void {
  stream.on("unpipe", (source: Readable) => {
    const hasOtherReader = source.listenerCount("data") > 0;
    if (!stream.destroyed || hasOtherReader || mayBeShared(source)) return;
    destroySourcesWith(source);
    source.on("error", ignore).destroy();
  });
}
