import { once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { text } from "node:stream/consumers";
import { SMTPServer, type SMTPServerOptions } from "smtp-server";
import { onTestFinished } from "vitest";
import { newSystem, useConfig } from "../start.ts";

/** A system with its settings read, and no database. */
export const configured = async (env: Record<string, string> = {}) =>
  useConfig(
    newSystem({
      features: [],
      root: tmpdir(),
      env: { APP_ENV: "test", BASE_URL: "", LOG_LEVEL: "silent", ...env },
    }),
  );

export interface Received {
  method?: string;
  url?: string;
  headers: IncomingHttpHeaders;
  body: string;
  at: number;
}

type StandInAnswer =
  { status?: number; headers?: Record<string, string>; json?: unknown } | "hang" | "reset";

/** An HTTP server on loopback that gives these answers in turn, and the last from then on. */
export async function standIn(
  ...answers: (StandInAnswer | ((request: Received) => StandInAnswer))[]
) {
  const received: Received[] = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const seen = { method, url, headers, body: await text(request), at: Date.now() };
    received.push(seen);
    const next = answers[Math.min(received.length, answers.length) - 1] ?? {};
    const answer = typeof next === "function" ? next(seen) : next;
    if (answer === "reset") request.socket.destroy();
    if (typeof answer === "string") return;
    const type = answer.json === undefined ? {} : { "content-type": "application/json" };
    response
      .writeHead(answer.status ?? 200, { ...type, ...answer.headers })
      .end(JSON.stringify(answer.json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, received };
}

/**
 * A real SMTP server on loopback, for the user "app" with the password "p@ss word". It refuses
 * gone@example.com.
 */
export async function smtpServer(options: SMTPServerOptions = {}, host = "127.0.0.1") {
  const received: { from: string; to: string[]; secure: boolean; source: string }[] = [];
  const server = new SMTPServer({
    logger: false,
    disableReverseLookup: true,
    allowInsecureAuth: true,
    closeTimeout: 100,
    onAuth: ({ username, password }, _session, done) =>
      username === "app" && password === "p@ss word"
        ? done(null, { user: username })
        : done(new Error("Bad password")),
    onRcptTo: ({ address }, _session, done) =>
      done(address === "gone@example.com" ? new Error("No such user") : null),
    async onData(stream, { envelope, secure }, done) {
      const from = envelope.mailFrom ? envelope.mailFrom.address : "";
      received.push({
        from,
        to: envelope.rcptTo.map(({ address }) => address),
        secure,
        source: await text(stream),
      });
      done();
    },
    ...options,
  });
  server.on("error", () => {}); // A client that distrusts the certificate hangs up.
  await once(server.listen(0, host), "listening");
  onTestFinished(() => new Promise<void>((resolve) => server.close(resolve)));
  return {
    url: `smtp://app:p%40ss%20word@${host}:${(server.server.address() as AddressInfo).port}`,
    received,
  };
}
