import { upgradeWebSocket } from "@hono/node-server";
import type { WebSocket } from "ws";
import type { z } from "zod";
import { checkValueAsync } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { BothyError } from "../../schema/error.ts";
import { fromWire } from "../../schema/wire.ts";
import { tokenField } from "../middleware/cross-site.tsx";
import type { Middleware } from "../middleware/ctx-middleware.ts";
import { parseJson, tooManyFields } from "../request/body.ts";
import { isUpgrade } from "../request/headers.ts";
import { messagesFor } from "../request/input.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { optionsAnd } from "../routing/route-builders.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler, NamedOptions, Route, RouteKeys } from "../routing/route-types.ts";
import { OpenSocket, type Socket, socketsOf } from "./open-socket.ts";

/** A socket's handlers run one at a time, in order: a message that comes while `open` awaits is handled after it. */
export interface SocketHandlers<Ctx = RequestCtx, Message = unknown> {
  open?(ctx: Ctx, socket: Socket): unknown;
  /** Gets the value of the route's `message` schema, or without one the text or bytes as they came. */
  message?(ctx: Ctx, socket: Socket, message: Message): unknown;
  /** Gets a message for each field that failed the schema. By default they are sent back as `{ "errors": … }`. */
  invalid?(ctx: Ctx, socket: Socket, errors: Record<string, string | undefined>): unknown;
  close?(ctx: Ctx, socket: Socket): unknown;
}

interface Endpoint extends SocketHandlers {
  schema: z.ZodType | undefined;
}

type SocketHandler = Handler & { endpoint?: Endpoint };

/** With this many messages waiting the socket is no longer read, which slows the sender instead of filling memory. */
const mostWaiting = 16;

/** hx-ws sends a form as JSON: text for each field, a list for a repeated one, and its own headers among them. */
function decode(ctx: RequestCtx, schema: z.ZodType, text: string): unknown {
  const json = parseJson(text, ctx.config.MAX_JSON_DEPTH);
  const { headers, [tokenField]: _, ...values } = Object(json);
  if (headers?.["HX-Request"] === undefined) return fromWire(schema, json);
  const fields = Object.entries(values).flatMap(([name, value]) =>
    [value].flat().map((item) => [name, item] as const),
  );
  if (fields.length > ctx.config.MAX_FORM_FIELDS) throw tooManyFields(ctx.config.MAX_FORM_FIELDS);
  return coerceFields(
    schema,
    fields.map(([name, item]) => [name, typeof item === "string" ? item : JSON.stringify(item)]),
  );
}

async function receive(
  connection: OpenSocket,
  endpoint: Endpoint,
  data: Buffer,
  binary: boolean,
): Promise<unknown> {
  const { ctx } = connection;
  const { schema, message, invalid = (_, socket, errors) => socket.send({ errors }) } = endpoint;
  if (!schema) return message?.(ctx, connection, binary ? data : data.toString());
  let value: unknown;
  try {
    value = decode(ctx, schema, data.toString());
  } catch (error) {
    if (error instanceof BothyError && error.status === 400)
      return invalid(ctx, connection, { "": error.message });
    throw error;
  }
  const result = await checkValueAsync(schema, value);
  return result.ok
    ? message?.(ctx, connection, result.value)
    : invalid(ctx, connection, messagesFor(ctx, result.problems));
}

function attach(ctx: RequestCtx, raw: WebSocket, first: Endpoint): void {
  const connection = new OpenSocket(ctx, raw);
  const { open } = socketsOf(ctx);
  const isOurs = (route: RouteInfo): boolean =>
    route.method === "WS" && route.path === ctx.exchange.pattern;
  // In dev a socket outlives the code that accepted it, and should run what was saved since.
  const endpoint = (): Endpoint =>
    (ctx.config.APP_ENV === "dev" &&
      (ctx.routes.find(isOurs)?.handler as SocketHandler | undefined)?.endpoint) ||
    first;
  let queue: Promise<unknown> = Promise.resolve();
  let waiting = 0;
  let refused = false;
  const inTurn = (work: () => unknown): void => {
    if (++waiting >= mostWaiting) raw.pause();
    queue = queue
      .then(work)
      .catch((err) =>
        ctx.log.error({ err, route: ctx.exchange.pattern }, "A websocket handler failed"),
      )
      .then(() => --waiting === 0 && raw.resume());
  };

  open.add(connection);
  raw.on("pong", () => {
    connection.answeredPing = true;
  });
  raw.on("message", (data: Buffer, binary) => {
    // Once the server has begun to close it, as at sign-out, a client may not go on giving orders.
    if (raw.readyState === raw.OPEN)
      inTurn(() => refused || receive(connection, endpoint(), data, binary));
  });
  raw.on("close", () => {
    open.delete(connection);
    for (const topic of connection.topics) connection.leave(topic);
    inTurn(() => endpoint().close?.(ctx, connection));
  });
  inTurn(async () => {
    try {
      await first.open?.(ctx, connection);
    } catch (error) {
      refused = true;
      const denied = error instanceof BothyError && (error.status ?? 500) < 500;
      connection.close(denied ? 1008 : 1011);
      if (!denied) throw error;
    }
  });
}

/**
 * A websocket route. It passes the same middleware as a page, and works with htmx's `hx-ws`.
 *
 * @example socket("/chat", { message: z.object({ text: z.string() }) }, {
 *   open: (ctx, socket) => socket.join("chat"),
 *   message: (ctx, socket, { text }) => sendTo(ctx, "chat", <p id="last" hx-swap-oob="true">{text}</p>),
 * })
 */
export function socket<Path extends string, Outer = unknown>(
  path: Path,
  handlers: NoInfer<
    SocketHandlers<
      RequestCtx & RouteKeys<Outer, Path, [], undefined, undefined, undefined>,
      string | Uint8Array
    >
  >,
): Route<Outer>;
export function socket<
  Path extends string,
  const Use extends readonly Middleware[] = readonly Middleware[],
  Params extends z.ZodType | undefined = undefined,
  Query extends z.ZodType | undefined = undefined,
  Headers extends z.ZodType | undefined = undefined,
  Message = string | Uint8Array,
  Outer = unknown,
>(
  path: Path,
  options: NamedOptions<Use, Params, Query, Headers> & { message?: z.ZodType<Message> },
  handlers: NoInfer<
    SocketHandlers<RequestCtx & RouteKeys<Outer, Path, Use, Params, Query, Headers>, Message>
  >,
): Route<Outer>;
export function socket(path: string, ...rest: unknown[]): Route {
  const [options, handlers] = optionsAnd<SocketHandlers>(rest);
  const endpoint = { ...handlers, schema: options.message };
  const handler: Handler = (ctx) => {
    if (!isUpgrade(ctx) || !ctx.hono.env?.wss) {
      const details = { headers: { upgrade: "websocket" } };
      throw new BothyError("E_UPGRADE_REQUIRED", "This address is a websocket.", {
        status: 426,
        details,
      });
    }
    return upgradeWebSocket(ctx.hono, {
      onOpen: (_, { raw }) => attach(ctx, raw as WebSocket, endpoint),
    });
  };
  return { method: "WS", path, options, handler: Object.assign(handler, { endpoint }) };
}
