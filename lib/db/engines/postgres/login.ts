import { checkServerIdentity, TLSSocket } from "node:tls";
import pg from "pg";
import type { EngineLog } from "../engine.ts";
import { typeParsers } from "./connection.ts";
import { isTooManyConnections } from "./errors.ts";
import { onLoginStep, setLoginOptions, socketOf } from "./pg-internals.ts";
import { planTls, sslModes, type TlsChoice } from "./tls.ts";
import type { PostgresUrl } from "./url.ts";

// Opens a connection and logs in. The first login sets a floor for all later ones: a server that
// was verified then, or that bound the password to the channel, must always be.

const howToVerify =
  "Download your provider's CA certificate, and put " +
  "sslmode=verify-full&sslrootcert=/path/to/ca.crt in DATABASE_URL.";

/** How pg says that the server has answered its request for TLS with a no. */
const isWithoutTls = (error: unknown): boolean => /does not support SSL/.test(String(error));

/** PgBouncer takes no `options`. */
const isOptionsRefused = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && /unsupported startup parameter/i.test(error.message);

/** Of the failures with and without TLS, the one that is not merely about that choice. */
function moreTelling(first: unknown, second: unknown): unknown {
  const isAboutTls = (error: unknown): boolean =>
    isWithoutTls(error) || (error as pg.DatabaseError).code === "28000";
  if (isWithoutTls(first)) return second;
  return isAboutTls(first) && !isAboutTls(second) ? second : first;
}

/** Why a client's server has not proved that it is the host, if it has not. */
function doubtAbout(client: pg.Client): string | undefined {
  const socket = socketOf(client);
  if (!(socket instanceof TLSSocket)) return "no TLS";
  if (!socket.authorized) return String(socket.authorizationError);
  return checkServerIdentity(client.host, socket.getPeerCertificate())?.message;
}

/** Says what to do about a certificate that was refused. Other errors are left as they are. */
function withAdvice(error: unknown, client: pg.Client, wasVerified: boolean): unknown {
  if (!(socketOf(client) as TLSSocket).authorizationError || error instanceof pg.DatabaseError) {
    return error;
  }
  const advice = wasVerified
    ? "It was verified when this process started. If the change is expected, restart the app."
    : "Check the host's name, and that sslrootcert names your provider's CA certificate.";
  const message = `The server's certificate was refused: ${(error as Error).message}. ${advice}`;
  return new Error(message, { cause: error });
}

/** Returns a function that tells whether the login has been bound to the TLS channel. */
function watchBinding(client: pg.Client, isRequired: boolean): () => boolean {
  let isOffered = false;
  let isProved = false;
  onLoginStep(client, (step, mechanisms) => {
    if (step === "proof") {
      isProved = true;
      return;
    }
    isOffered = mechanisms.includes("SCRAM-SHA-256-PLUS");
    // The password has not been sent yet.
    if (isRequired && !isOffered) socketOf(client).destroy(bindingLost());
  });
  return () => isOffered && isProved;
}

const bindingLost = (): Error =>
  new Error(
    "The server no longer offers the channel binding that channel_binding=require asks for",
  );

/** Logs in, or fails when `signal` is aborted. Aborting it later closes the connection. */
export type LogIn = (signal: AbortSignal) => Promise<pg.Client>;

export function loginFor(url: PostgresUrl, log: EngineLog): LogIn {
  const { sslmode, sslnegotiation, channel_binding: binding } = url.params;
  const isLocalSocket = new pg.Client({ connectionString: url.rest, ssl: true }).host[0] === "/";
  const plan = planTls(isLocalSocket ? { sslmode: "disable" } : url.params);
  if (sslmode && !sslModes.includes(sslmode)) {
    log.warn(`sslmode=${sslmode} is taken as verify-full. Use one of ${sslModes.join(", ")}.`);
  }
  let { choices } = plan;
  let { options } = url;
  let isFirst = true;
  let wasVerified = false;
  let wasBound = false;

  function setFloor(client: pg.Client, isBound: boolean): void {
    isFirst = false;
    const doubt = doubtAbout(client);
    if (plan.verified && !doubt) {
      choices = [plan.verified];
      wasVerified = true;
    }
    if (plan.warnsIfUnverified && !(socketOf(client) as TLSSocket).authorized) {
      log.warn(
        `The connection to Postgres is encrypted, but the server is not verified (${doubt}). ` +
          howToVerify,
      );
    }
    if (binding !== "require") return;
    wasBound = isBound;
    if (isBound) return;
    log.warn(
      "DATABASE_URL has channel_binding=require, but the server does not offer it. " +
        "It needs TLS and a SCRAM password.",
    );
  }

  async function attempt(ssl: TlsChoice, signal: AbortSignal): Promise<pg.Client> {
    signal.throwIfAborted();
    const sentOptions = options;
    const client = new pg.Client({
      connectionString: url.rest,
      // pg hides the key in the object that it is given, so each client gets a copy.
      ssl: ssl && { ...ssl },
      sslnegotiation: ssl && sslnegotiation === "direct" ? "direct" : "postgres",
      enableChannelBinding: binding === "require" || binding === "prefer",
      types: typeParsers,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
    });
    setLoginOptions(client, options);
    // An "error" event with no listener would end the process. The statement in flight fails too.
    client.on("error", () => {});
    signal.addEventListener("abort", () => socketOf(client).destroy(signal.reason));
    const isBound = watchBinding(client, wasBound);
    try {
      await client.connect();
      if (wasBound && !isBound()) throw bindingLost();
      // This attempt may have begun beside the first, before there was a floor.
      if (wasVerified && ssl !== plan.verified) throw new Error("The server must be verified");
    } catch (error) {
      socketOf(client).destroy();
      if (!isOptionsRefused(error) || sentOptions === url.otherOptions) {
        throw ssl && ssl.rejectUnauthorized !== false
          ? withAdvice(error, client, wasVerified)
          : error;
      }
      // server-settings.ts applies them instead.
      options = url.otherOptions;
      return attempt(ssl, signal);
    }
    if (isFirst) setFloor(client, isBound());
    return client;
  }

  return async (signal) => {
    const [first = false, second] = choices;
    try {
      return await attempt(first, signal);
    } catch (error) {
      if (second === undefined || signal.aborted || isTooManyConnections(error)) throw error;
      const client = await attempt(second, signal).catch((secondError) => {
        throw moreTelling(error, secondError);
      });
      // Asking a server that has no TLS costs a connection each time.
      if (isWithoutTls(error) && !wasVerified) choices = [second, first];
      return client;
    }
  };
}
