// An app for a child process, started in the way that its argument names. It prints "ready" and its
// address. /slow answers only when the parent writes to its input.
import { once } from "node:events";
import {
  type Component,
  get,
  startSystem,
  stopSystem,
  transact,
  useConfig,
  useDb,
  useServer,
} from "../index.ts";

interface Controller {
  enqueue(chunk: Uint8Array<ArrayBuffer>): void;
}

const [, , scenario] = process.argv;
const secret = process.env.APP_SECRET as string;
const otherSecret = crypto.randomUUID();

function revokedProxy(): object {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

function circular(): object {
  const object = { secret, self: {} };
  object.self = object;
  return object;
}

const fail = (): never => {
  throw new Error(`Bad key ${secret}`);
};

const oddValues = [
  new Error("outer", { cause: new Error(secret) }),
  new AggregateError([new Error(secret)]),
  Object.freeze(new Error(secret)),
  Object.defineProperty(new Error(secret), "code", { get: fail, enumerable: true }),
  Object.defineProperty(new Error(), "message", { get: fail }),
  Object.assign(Object.create(null), { secret }),
  { toJSON: fail },
  circular(),
  new Map([["in a map", secret]]),
  revokedProxy(),
  Symbol(secret),
  secret,
  undefined,
  null,
  1n,
];

function throwSoon(thrown: unknown): void {
  setImmediate(() => {
    throw thrown;
  });
}

/** Streams that are fed from a timer, and take no notice of being cancelled. */
const fedStreams: Record<string, (start: (out: Controller) => void) => ReadableStream> = {
  default: (start) => new ReadableStream({ start }),
  bytes: (start) => new ReadableStream({ type: "bytes", start }),
  transform: (start) => new TransformStream({ start }).readable,
};
let failedWrites = 0;

function feed(out: Controller): void {
  setInterval(() => {
    failedWrites++;
    out.enqueue(new Uint8Array(1));
    failedWrites--;
  }, 1);
}

const apiRoutes = [
  ...Object.entries(fedStreams).map(([kind, make]) => get(`/fed/${kind}`, () => make(feed))),
  get("/failed-writes", () => failedWrites),
  get("/slow", async () => {
    console.log("slow began");
    await once(process.stdin, "data");
    return "done";
  }),
  get("/throw-in-transact", (ctx) => transact(ctx, () => new Promise(() => setImmediate(fail)))),
  get("/reject", () => oddValues.map((value) => Promise.reject(value)).length),
  get("/throw", () => oddValues.map(throwSoon).length),
  get("/throw-both", () => [new Error(`${secret} ${otherSecret}`)].map(throwSoon).length),
];
const app = { root: import.meta.dirname, features: [{ apiRoutes }] };
const never = (): Promise<never> => new Promise(() => setInterval(() => {}, 1000));

const useFarewell: Component = (sys) => ({
  ...sys,
  stop: [...sys.stop, scenario === "stuck stop" ? never : () => console.log("stopped")],
});
const useTrouble: Component = (sys) => {
  if (scenario === "failed start") fail();
  if (scenario !== "throw in start") return sys;
  setImmediate(fail);
  return never();
};

const events = ["uncaughtException", "uncaughtExceptionMonitor", "unhandledRejection", "SIGTERM"];
const countListeners = (): string => events.map((event) => process.listenerCount(event)).join();

if (scenario === "own handler") {
  process.on("uncaughtException", (error, origin) => {
    console.log(`handled ${origin} ${Error.isError(error)}`);
  });
}
if (scenario === "throw on signal") process.on("SIGTERM", () => setImmediate(fail));
if (scenario === "two systems") {
  await startSystem({ ...app, env: { APP_SECRET: otherSecret } }, [useConfig, useFarewell]);
}

if (scenario === "stop") {
  const before = countListeners();
  await stopSystem(await startSystem(app, [useConfig]));
  console.log(`listeners restored: ${countListeners() === before}`);
} else if (scenario?.startsWith("script that stops")) {
  if (scenario.endsWith("listens")) process.on("unhandledRejection", () => {});
  const sys = await startSystem(app, [useConfig]);
  void Promise.resolve().then(fail);
  await new Promise(setImmediate);
  await stopSystem(sys);
} else if (scenario === "script") {
  void startSystem(app, [useConfig]).then(fail);
} else {
  const first = scenario === "database" ? [useConfig, useDb] : [useConfig];
  const sys = await startSystem(app, [...first, useFarewell, useTrouble, useServer]);
  if (scenario === "throw after start") fail();
  console.log(`ready ${sys.server?.url}`);
}
