import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import type pg from "pg";
import { backendKeyOf, usesDirectTls } from "./pg-internals.ts";

// The protocol's CancelRequest goes on a socket of its own. It needs no login, so it works when the
// server allows no more connections, and a pooler passes it on.

const timeoutMs = 2000;
const tlsRequestCode = 80877103;
const cancelRequestCode = 80877102;

/** A message that opens a connection: its length, and then its numbers. */
function packet(...numbers: number[]): Buffer {
  const bytes = Buffer.alloc(4 + numbers.length * 4);
  for (const [index, number] of [bytes.length, ...numbers].entries()) {
    bytes.writeInt32BE(number, index * 4);
  }
  return bytes;
}

/**
 * Encrypts the socket as the client's own is. Some providers route by the name in the handshake.
 */
async function encrypted(socket: Socket, client: pg.Client, signal: AbortSignal): Promise<Socket> {
  const { host } = client;
  const ssl = client.ssl as unknown as ConnectionOptions;
  const isDirect = usesDirectTls(client);
  if (!isDirect) {
    socket.write(packet(tlsRequestCode));
    await once(socket, "data", { signal });
  }
  return connectTls({
    ...ssl,
    key: ssl.key,
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    ALPNProtocols: isDirect ? ["postgresql"] : undefined,
  });
}

/** Asks the server to stop the statement that a client is running. Never rejects. */
export async function cancelStatement(client: pg.Client): Promise<void> {
  const { host, port } = client;
  const signal = AbortSignal.timeout(timeoutMs);
  const plain = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  plain.on("error", () => {});
  try {
    await once(plain, "connect", { signal });
    const socket = client.ssl ? await encrypted(plain, client, signal) : plain;
    const { processID, secretKey } = backendKeyOf(client);
    socket.on("error", () => {}).write(packet(cancelRequestCode, processID, secretKey));
    // The server never answers. It closes the socket once it has acted.
    await once(socket.resume(), "close", { signal });
  } catch {
    // The statement then runs until it ends, or until its connection is found closed.
  } finally {
    plain.destroy();
  }
}
