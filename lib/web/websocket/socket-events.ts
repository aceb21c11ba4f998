// The receiving side of websockets: runs a route's `open`, `message`, `invalid` and `close`
// handlers for one socket, one at a time.

import type { WebSocket } from "ws";
import type { z } from "zod";
import { hasRules } from "../../db/rules/restrict.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { BothyError } from "../../schema/error.ts";
import { fromWire } from "../../schema/wire.ts";
import { tokenField } from "../middleware/cross-site.tsx";
import { tooManyFields } from "../request/body-errors.ts";
import { messagesFor } from "../request/input-errors.ts";
import { parseJson } from "../request/parse-json.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import { isRefusal } from "../response/refusal.ts";
import type { Handler } from "../routing/route-types.ts";
import { checkSent } from "../uploads/check-sent.ts";
import { closeCodes } from "./close-codes.ts";
import { OpenSocket, type Socket, socketsOf } from "./open-socket.ts";
import { SocketVisitor } from "./socket-visitor.ts";

/**
 * A socket's handlers run one at a time, in order: a message that comes while `open` awaits is
 * handled after it.
 */
export interface SocketHandlers<Ctx = RequestCtx, Message = unknown> {
  open?(ctx: Ctx, socket: Socket): unknown;
  /** Gets the value of the route's `message` schema, or without one the text or bytes as sent. */
  message?(ctx: Ctx, socket: Socket, message: Message): unknown;
  /**
   * Gets a message for each field that failed the schema. By default they are sent back as
   * `{ "errors": … }`.
   */
  invalid?(ctx: Ctx, socket: Socket, errors: Record<string, string | undefined>): unknown;
  close?(ctx: Ctx, socket: Socket): unknown;
}

/** A socket route's handlers, with the schema of its messages. */
export interface SocketEndpoint extends SocketHandlers {
  schema: z.ZodType | undefined;
}

/** The handler of a socket route. It carries its endpoint, so that the route table leads there. */
export type UpgradeHandler = Handler & { endpoint?: SocketEndpoint };

/** With this many messages waiting, reading stops: that slows the sender, and spares memory. */
const maxWaitingMessages = 16;

/** Returns the value that the route's schema is to check. */
function decodeMessage(ctx: RequestCtx, schema: z.ZodType, text: string): unknown {
  const json = parseJson(text, ctx.config.MAX_JSON_DEPTH);
  const { headers, [tokenField]: _, ...fields } = Object(json);
  const isFromHtmx = headers?.["HX-Request"] !== undefined;
  if (!isFromHtmx) return fromWire(schema, json);

  // hx-ws sends a form as JSON: text for each field, and a list for a repeated field.
  const entries: FormEntries = [];
  for (const [name, value] of Object.entries(fields)) {
    for (const item of Array.isArray(value) ? value : [value]) {
      entries.push([name, typeof item === "string" ? item : JSON.stringify(item)]);
    }
  }
  if (entries.length > ctx.config.MAX_FORM_FIELDS) throw tooManyFields(ctx.config.MAX_FORM_FIELDS);
  return coerceFields(schema, entries);
}

const sendErrorsBack: Required<SocketHandlers>["invalid"] = (_ctx, socket, errors) =>
  socket.send({ errors });

async function handleMessage(
  socket: OpenSocket,
  endpoint: SocketEndpoint,
  data: Buffer,
  binary: boolean,
): Promise<unknown> {
  const { ctx } = socket;
  const { schema, message, invalid = sendErrorsBack } = endpoint;
  if (!schema) return message?.(ctx, socket, binary ? data : data.toString());

  let value: unknown;
  try {
    value = decodeMessage(ctx, schema, data.toString());
  } catch (error) {
    const isMalformed = error instanceof BothyError && error.status === 400;
    if (!isMalformed) throw error;
    return invalid(ctx, socket, { "": error.message });
  }

  const result = await checkSent(ctx, schema, value);
  if (!result.ok) return invalid(ctx, socket, messagesFor(ctx, result.problems));
  return message?.(ctx, socket, result.value);
}

/** In dev a socket outlives the code that accepted it, and should run what was saved since. */
function latestEndpoint(ctx: RequestCtx, original: SocketEndpoint): SocketEndpoint {
  if (ctx.config.APP_ENV !== "dev") return original;
  const route = ctx.routes.find(
    ({ method, path }) => method === "WS" && path === ctx.exchange.pattern,
  );
  return (route?.handler as UpgradeHandler | undefined)?.endpoint ?? original;
}

/** Takes charge of a websocket that has just opened, until it closes. */
export function serveSocket(ctx: RequestCtx, raw: WebSocket, endpoint: SocketEndpoint): void {
  const socket = new OpenSocket(ctx, raw);
  const { open: openSockets, topics } = socketsOf(ctx);
  let lastHandler: Promise<unknown> = Promise.resolve();
  let waiting = 0;
  let openFailed = false;

  function runInTurn(handler: () => unknown): void {
    waiting++;
    if (waiting >= maxWaitingMessages) raw.pause();
    lastHandler = lastHandler
      .then(handler)
      .catch((err) => {
        ctx.log.error({ err, route: ctx.exchange.pattern }, "A websocket handler failed");
      })
      .then(() => {
        waiting--;
        if (waiting === 0) raw.resume();
      });
  }

  openSockets.add(socket);
  const mayHaveRules = hasRules(ctx) || (ctx.store && ctx.config.APP_ENV === "dev");
  if (mayHaveRules) socket.visitor = new SocketVisitor(socket);
  raw.on("pong", () => {
    socket.answeredPing = true;
  });

  raw.on("message", (data: Buffer, binary) => {
    // Once the server has begun to close the socket, as at sign-out, its messages are not obeyed.
    if (raw.readyState !== raw.OPEN) return;
    runInTurn(async () => {
      if (openFailed) return undefined;
      if (socket.visitor && !(await socket.visitor.update())) return undefined;
      return handleMessage(socket, latestEndpoint(ctx, endpoint), data, binary);
    });
  });

  raw.on("close", () => {
    openSockets.delete(socket);
    topics.leaveAll(socket);
    runInTurn(() => latestEndpoint(ctx, endpoint).close?.(ctx, socket));
  });

  runInTurn(async () => {
    try {
      await endpoint.open?.(ctx, socket);
    } catch (error) {
      openFailed = true;
      socket.close(isRefusal(error) ? closeCodes.policyViolation : closeCodes.internalError);
      if (!isRefusal(error)) throw error;
    }
  });
}
