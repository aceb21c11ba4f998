import type { Socket } from "node:net";
import type pg from "pg";

// What we use of pg's client that its types leave out. pool.test.ts fails if one of them goes.

interface BackendKey {
  /** The server's process for this connection. A pooler makes one up. */
  processID: number;
  secretKey: number;
}

/** What the server sent at login, by which a statement can be cancelled. */
export const backendKeyOf = (client: pg.Client): BackendKey => client as unknown as BackendKey;

export const usesDirectTls = (client: pg.Client): boolean =>
  (client as unknown as { sslNegotiation: string }).sslNegotiation === "direct";

/** The socket, whose counts of bytes show a statement's progress. pg swaps it when TLS starts. */
export const socketOf = (client: pg.Client): Socket => client.connection.stream as Socket;
