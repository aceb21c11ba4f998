// Limits how long a request's body may take to arrive. Node's own `requestTimeout` holds for every
// request of a server alike, and would cut off a large upload on a slow line.

import type { IncomingMessage, ServerResponse } from "node:http";

/** As Node's default. */
const periodMs = 300_000;
/** What an upload must bring in each period to be given another: a kilobyte a second. */
const leastBytesPerPeriod = 300_000;

const uploads = new WeakSet<IncomingMessage>();

/** Lets a request take any time, as long as its bytes keep coming. */
export function allowSlowArrival(incoming: IncomingMessage): void {
  uploads.add(incoming);
}

/** Answers 408 and closes the connection if a request is not complete in time. */
export function limitArrival(incoming: IncomingMessage, outgoing?: ServerResponse): void {
  const { socket } = incoming;
  let bytesBefore = socket.bytesRead;

  function stop(): void {
    clearInterval(timer);
    socket.off("close", stop);
  }
  const timer = setInterval(() => {
    const isMoving = socket.bytesRead - bytesBefore >= leastBytesPerPeriod;
    bytesBefore = socket.bytesRead;
    if (isMoving && uploads.has(incoming)) return;
    stop();
    if (incoming.complete) return;
    if (!outgoing?.headersSent)
      socket.write("HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n");
    socket.destroy();
  }, periodMs).unref();

  incoming.once("end", stop);
  socket.once("close", stop);
}
