// Stands between a storage and the gateway, notes each request, and spoils those that a test picks.

import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";

/** A request that the proxy has received. `forward` sends it on, and gives the gateway's answer. */
export interface Intercepted {
  incoming: IncomingMessage;
  response: ServerResponse;
  forward(): Promise<IncomingMessage>;
}

/** Returns true if it has dealt with the request. */
export type Fault = (intercepted: Intercepted) => unknown;

export async function startFaultyProxy(gateway: string, fault: Fault) {
  const seen: IncomingMessage[] = [];
  const server = createServer(async (incoming, response) => {
    seen.push(incoming);
    async function forward(): Promise<IncomingMessage> {
      // The Host header is signed, so it stays the proxy's.
      const { method, headers, url } = incoming;
      const [answer] = await once(
        incoming.pipe(request(gateway + url, { method, headers })),
        "response",
      );
      return answer;
    }
    if ((await fault({ incoming, response, forward })) === true) return;
    const answer = await forward();
    answer.pipe(response.writeHead(answer.statusCode ?? 0, answer.headers));
    response.on("close", () => answer.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    seen,
    close(): void {
      server.close().closeAllConnections();
    },
  };
}
