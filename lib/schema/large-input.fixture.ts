// A server for large-input.e2e.test.ts, with a route for each form of schema.

import { post, startSystem, useConfig, useServer } from "bothy";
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
};
const apiRoutes = [
  ...Object.entries(bodies).map(([name, body]) => post(`/${name}`, { body }, () => "ok")),
  post("/form", { form: chain }, () => "ok"),
];
const app = { root: process.argv[2], schema: {}, features: [{ apiRoutes }] };
const system = await startSystem(app, [useConfig, useServer]);
process.send?.(system.server.url);
