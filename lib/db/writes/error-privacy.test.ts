import { doc, implement, op, post, submitTx } from "bothy";
import { rpcContext } from "bothy/rpc";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";

const ledger = doc("ledger", {
  text: z.string(),
  bank: z.object({ account: z.string().min(9).meta({ secret: true }) }).optional(),
  url: z.string().max(20).optional(),
});
const id = "0193a7c4-0000-7000-8000-00000000beef";
const body = z.object({ text: z.string() });
const write = (ctx, fields) => submitTx(ctx, [op.merge(ledger, id, fields)]);
const routes = [
  post("/json", { body }, (ctx) => write(ctx, ctx.body)),
  post("/page", async (ctx) => write(ctx, await ctx.hono.req.json())),
  implement(rpcContext("/rpc", { save: { input: body } }), { save: write }),
];
const start = () => testSystem({ schema: { ledger }, features: [{ routes }] });

test("text that cannot be stored is a 400 that shows no operation, table or id", async () => {
  await using app = await start();
  const requests = [["/json"], ["/rpc/save"], ["/page"], ["/page", { "hx-request": "true" }]];
  for (const text of ["a\0", "\ud800"]) {
    for (const [path, own] of requests) {
      const headers = { "content-type": "application/json", origin: app.config.BASE_URL, ...own };
      const init = { method: "POST", headers, body: JSON.stringify({ text }) };
      const response = await app.request(path, init);
      const shown = await response.text();
      expect([response.status, shown]).toEqual([400, expect.stringContaining("NUL")]);
      expect(shown).not.toMatch(/op\.merge|ledger|0193a7c4/);
    }
    await expect(write(app, { text })).rejects.toThrow(`op.merge(ledger, "${id}")`);
  }
});

test("a write's error masks a nested secret and a URL's password", async () => {
  await using app = await start();
  const url = `smtp://app:${"hunter2".repeat(20)}@mail`;
  const { message } = await write(app, { text: "", bank: { account: "hunter2" }, url }).catch(
    (error) => error,
  );
  expect(message).toContain('"bank.account" is [secret]');
  expect(message).toContain("smtp://app:[secret]@mail");
});
