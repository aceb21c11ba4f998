// A server for large-input.e2e.test.ts, with a route for each form of schema.

import { implement, post, socket, startSystem, useConfig, useServer } from "bothy";
import { rpcContext } from "bothy/rpc";
import { z } from "zod";

const line = z.object({ sku: z.string(), name: z.string(), count: z.int(), cents: z.int() });
const tree = line.extend({
  get left() {
    return tree.optional();
  },
  get right() {
    return tree.optional();
  },
});
const chain: z.ZodType = z.lazy(() =>
  z.union([
    z.object({ next: chain.optional(), from: z.date() }),
    z.object({ next: chain.optional(), to: z.date() }),
  ]),
);
const filter: z.ZodType = z.lazy(() =>
  z.union([
    z.object({ field: z.string(), is: z.string(), value: z.string(), not: filter.optional() }),
    z.object({ not: filter }),
    z.object({ or: z.array(filter) }),
    z.object({ and: z.array(filter).optional() }),
  ]),
);
const outline: z.ZodType = z.lazy(() =>
  line
    .extend({ below: z.array(outline) })
    .nullable()
    .catch(null),
);
/** How often a date of `events` has been checked. */
let checkedDates = 0;
const countedDate = z.preprocess((value) => {
  checkedDates++;
  return value;
}, z.date());
const events = z.array(
  z.union([line.extend({ from: countedDate }), line.extend({ to: countedDate })]),
);
const counts = z.record(z.string(), z.int());

const bodies = {
  list: z.array(line),
  set: z.set(line),
  record: z.record(z.string(), line),
  unions: z.array(z.union([z.array(line), z.array(line.strict())])),
  awaited: z.array(z.preprocess(async (value) => value, line)),
  caught: z.array(line).catch([]),
  strict: line.strict().and(z.strictObject({})),
  merged: counts.and(counts),
  lists: z.record(z.string(), z.array(line)),
  tree,
  chain,
  filter,
  outline,
  events,
};
const apiRoutes = [
  ...Object.entries(bodies).map(([name, body]) => post(`/${name}`, { body }, () => "ok")),
  post("/form", { form: chain }, () => "ok"),
  post("/checked-dates", () => {
    const count = checkedDates;
    checkedDates = 0;
    return { count };
  }),
  implement(rpcContext("/rpc", { record: { input: events } }), { record: () => {} }),
  socket("/socket", { message: events }, { message: (_ctx, client) => client.send("ok") }),
];
const app = { root: process.argv[2], schema: {}, features: [{ apiRoutes }] };
const system = await startSystem(app, [useConfig, useServer]);
process.send?.(system.server.url);
