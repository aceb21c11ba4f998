import type { Socket } from "node:net";
import type pg from "pg";

// What we use of pg's client that its types leave out. The tests of this folder rely on each.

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

/** Sets the `options` to send at login. Given none in its config, pg would send PGOPTIONS. */
export function setLoginOptions(client: pg.Client, options: string): void {
  const { connectionParameters } = client as unknown as { connectionParameters: pg.ClientConfig };
  connectionParameters.options = options;
}

/**
 * Calls `listener` ahead of pg when the server asks for the password, with the SASL mechanisms that
 * it offers, and when it sends its proof that it knows the password too.
 */
export function onLoginStep(
  client: pg.Client,
  listener: (step: "request" | "proof", mechanisms: string[]) => void,
): void {
  for (const method of ["CleartextPassword", "MD5Password", "SASL"]) {
    client.connection.on(`authentication${method}`, ({ mechanisms = [] }) => {
      listener("request", mechanisms);
    });
  }
  client.connection.on("authenticationSASLFinal", () => listener("proof", []));
}

/** Calls `listener` with each error that the server sends, whoever has asked. */
export function onServerError(client: pg.Client, listener: (error: unknown) => void): void {
  client.connection.on("errorMessage", listener);
}
