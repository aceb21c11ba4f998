import { strictEqual } from "node:assert";
import { alternate, beside, type Finding, median, rounded } from "./figures.ts";
import { type Exchange, type Load, load } from "./load.ts";
import { call, type Server, send } from "./server.ts";
import { sayings, serveApp, serveHono, servePeer } from "./sides.ts";

const rounds = 7;
const roundSeconds = 2;
const busiest = 0.9;

const escaped = (text: string): string =>
  text
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replaceAll('"', "&quot;")
    .replaceAll("'", "&#39;");

const tableRows = [...sayings, { id: "new", text: "One more, added for this request." }]
  .sort((a, b) => (a.text < b.text ? -1 : 1))
  .map(({ id, text }) => `<tr><td>${id}</td><td>${escaped(text)}</td></tr>`);

export const sayingsPage: Exchange = {
  path: "/sayings",
  status: 200,
  answer: `<!doctype html><html lang="en"><head><title>Sayings</title></head><body><table><tr><th>Id</th><th>Saying</th></tr>${tableRows.join("")}</table></body></html>`,
};

const order = {
  email: "walker@example.com",
  note: "Leave it by the door.",
  items: [
    { name: "Candles", quantity: 6, pence: 40 },
    { name: "Coal", quantity: 2, pence: 850 },
    { name: "Oatcakes", quantity: 3, pence: 120 },
  ],
};

export const quote: Exchange = {
  path: "/api/quote",
  body: order,
  status: 200,
  answer: JSON.stringify({ email: order.email, items: 3, pence: 2300 }),
};

export const rates = (loads: Load[]): number[] => loads.map(({ perSecond }) => perSecond);

export const p99 = (loads: Load[]): string =>
  `${rounded(median(loads.map(({ p99Ms }) => p99Ms)))} ms`;

/** A comparison of rates, with Bothy's own rounds. */
export interface Race extends Finding {
  ours: Load[];
}

async function race(exchange: Exchange, app: Server, name: string, peer: Server): Promise<Race> {
  const [ours, theirs] = await alternate(rounds, [app, peer], (server) =>
    load(server, exchange, roundSeconds),
  );
  const { value, lines } = beside(name, rates(ours), rates(theirs), "a second");
  const busy = Math.max(...[ours, theirs].map((loads) => median(loads.map((one) => one.busy))));
  const doubt = busy > busiest ? ", so it may have held the faster side back" : "";
  lines.push(`p99 latency: ${p99(ours)} beside ${p99(theirs)}`);
  lines.push(`The load generator was ${Math.round(busy * 100)}% busy${doubt}`);
  return { value, lines, ours };
}

/** Races the signed-in page, once both sides have turned a stranger away. */
export async function racePage(app: Server, peer: Server): Promise<Race> {
  for (const server of [app, peer])
    strictEqual((await send({ ...server, cookie: "" }, "/sayings")).status, 303);
  return await race(sayingsPage, app, "Hono stack", peer);
}

export async function page(): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await serveHono();
  return await racePage(app, peer);
}

export async function pageBare(): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await servePeer("fastify");
  return await race(sayingsPage, app, "Fastify and Eta", peer);
}

/** The other side is the same app with no rules, whose query has the rule's condition. */
export async function rules(): Promise<Finding> {
  await using ruled = await serveApp({ env: { BENCH_RULES: "1" } });
  await using byHand = await serveApp();
  const path = "/team-sayings";
  for (const server of [ruled, byHand]) await call(server, path, sayings);
  return await race({ ...sayingsPage, path }, ruled, "The condition by hand", byHand);
}

export async function json(): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await servePeer("fastify");
  for (const server of [app, peer])
    strictEqual((await send(server, quote.path, { ...order, items: [] })).status, 400);
  // A program that calls an API sends no cookie.
  return await race(quote, { ...app, cookie: "" }, "Fastify", peer);
}
