import { feature, get, httpError, post, respond } from "bothy";
import { testSystem } from "bothy/test";
import { afterAll, beforeAll, expect, test } from "vitest";
import { z } from "zod";

const [json, csv, plain, any] = ["application/json", "text/csv", "text/plain", "*/*"];
const formats = {
  [csv]: { encode: (value) => `csv ${JSON.stringify(value)}`, decode: (text) => text.slice(4) },
};
const row = z.object({ a: z.int() });
const one = '{"a":1}';
const both = { produces: [json, csv] };
const onlyJson = { produces: [json] };
const names = { ...both, responses: { 200: z.array(z.string().max(3)) } };
const rows = { responses: { 200: z.array(row) } };
const byStatus = {
  responses: {
    200: { content: { [csv]: z.array(row) } },
    201: { content: { [plain]: z.string() } },
    202: row,
  },
};
const saved = (content, download) => () => respond(content, { download });
const typed = (type) => () => respond({ a: 1 }, { headers: { "content-type": type } });
const accepted = () => respond({ a: 1 }, { status: 202 });
async function* each(...items) {
  yield* items;
}
function fail(ctx) {
  ctx.hono.header("content-type", csv);
  ctx.hono.header("content-disposition", "attachment");
  throw httpError(404);
}

// biome-ignore format: A table: what, options, handler, Accept, and the answer or its status.
const cases = [
  ["a set's strings", both, () => new Set(["a", "b"]).values(), csv, [200, csv, 'csv ["a","b"]']],
  ["listed strings", names, () => each("a", "b"), csv, [200, csv, 'csv ["a","b"]']],
  ["listed strings as JSON", names, () => each("a", "b"), json, [200, json, '["a","b"]']],
  ["strings that fail", names, () => each("long"), csv, 500],
  ["lines of text", { ...both, ...rows }, () => each("1\n", "2\n"), csv, [200, csv, "1\n2\n"]],
  ["items with no format", { produces: ["text/xml", json] }, () => each(1), any, [200, json, "[1]"]],

  ["a status's own type", byStatus, accepted, any, [202, json, one]],
  ["a status's own text", byStatus, () => respond("a", { status: 201 }), any, [201, plain, "a"]],
  ["a status's refused type", byStatus, accepted, csv, 406],

  ["an empty body", onlyJson, (ctx) => ctx.hono.text("", 202), json, [202, plain, ""]],
  ["JSON in a bare Response", onlyJson, () => new Response(one), json, [200, json, one]],
  ["text in a bare Response", onlyJson, () => new Response("a"), json, 406],
  ["a bare Response that fails", names, () => new Response(one), json, 500],
  ["a kind of JSON", onlyJson, typed("application/hal+json"), json, [200, "application/hal+json", one]],
  ["a refused kind of JSON", onlyJson, typed("application/hal+json"), `${json}, */*;q=0`, 406],
  ["text in a range", { produces: ["text/*"] }, () => "<", "text/html, text/*;q=0.1", [200, plain, "<"]],
  ["data in a range", { produces: [any] }, () => [1], csv, [200, csv, "csv [1]"]],
  ["bytes in a range", { produces: ["image/*"] }, () => Buffer.from("a"), "image/png", 200],
  ["a date", { produces: [plain], responses: { 200: z.date() } }, () => new Date(0), plain, [200, plain, "1970-01-01T00:00:00.000Z"]],
  ["a Response with a new status", rows, () => respond(Response.json(1), { status: 404 }), any, [404, json, "1"]],

  ["text to download", both, saved("a,b", "a.csv"), any, [200, csv, "a,b"]],
  ["JSON to download", onlyJson, saved(one, "a.json"), any, [200, json, one]],
  ["rows to download", rows, saved([{ a: 1, b: 2 }], "a.csv"), any, [200, csv, `csv [${one}]`]],
  ["rows to download, with a choice", both, saved([1], "a.csv"), any, [200, csv, "csv [1]"]],

  ["Hono's type", {}, (ctx) => ctx.hono.header("content-type", csv) ?? [1], any, [200, csv, "csv [1]"]],
  ["Hono's type and a schema", rows, (ctx) => ctx.hono.header("content-type", csv) ?? [{ a: 1, b: 2 }], any, [200, csv, `csv [${one}]`]],

  ["apiError", {}, fail, any, [404, json, '["E_HTTP"]']],
  ["apiError in its listed type", { responses: { default: { content: { [csv]: z.array(z.string()) } } } }, fail, any, [404, csv, 'csv ["E_HTTP"]']],
];

let app;
beforeAll(async () => {
  const nested = z.object({ home: row });
  const parameters = ["A", "B"].map((name) => ({ $ref: `#/components/parameters/${name}` }));
  const apiRoutes = [
    ...cases.map(([, options, handler], index) => get(`/${index}`, options, handler)),
    get("/own", fail),
    post("/own", { json: true, ...rows }, fail),
    post("/word", { body: z.string(), consumes: [json, csv] }, (ctx) => ctx.body),
    post("/text", { body: z.string(), consumes: [csv] }, (ctx) => ctx.body),
    post("/two/:id{[0-9]+}", { form: row, openapi: { parameters } }, () => 1),
    post("/two/:slug", { form: nested }, () => 1),
    post("/listed", { form: z.record(z.enum(["home"]), row) }, () => 1),
    post("/open", { form: z.record(z.string(), row) }, () => 1),
  ];
  const apiError = ({ hono }, { code }) => (hono.req.query("hono") ? hono.json(code) : [code]);
  const env = { LOG_LEVEL: "silent" };
  app = await testSystem({ features: [feature({ apiRoutes })], formats, apiError, env });
});
afterAll(() => app.close());

for (const [index, [name, , , accept, expected]] of cases.entries()) {
  test(`the type and content of ${name}`, async () => {
    const response = await app.request(`/${index}`, { headers: { accept } });
    const type = response.headers.get("content-type").split(";")[0];
    const answer = [response.status, type, await response.text()];
    expect(Array.isArray(expected) ? answer : response.status).toEqual(expected);
  });
}

test("apiError is for a route that only looks like an RPC call", async () => {
  for (const method of ["GET", "POST"]) {
    expect(await (await app.request("/own", { method })).json()).toEqual(["E_HTTP"]);
  }
});

test("an apiError that answers through Hono is no download", async () => {
  const response = await app.request("/own?hono=1");
  expect(await response.json()).toBe("E_HTTP");
  expect(response.headers.has("content-disposition")).toBe(false);
});

test("a format decodes a string only if it shares the schema with JSON", async () => {
  const init = { method: "POST", headers: { "content-type": csv }, body: "csv a" };
  expect(await (await app.request("/word", init)).json()).toBe("a");
  expect(await (await app.request("/text", init)).json()).toBe("csv a");
});

test("the document keeps each reference, and says how each form is nested", async () => {
  const { paths } = await (await app.request("/openapi.json")).json();
  expect(paths["/two/{id}"].post.parameters.filter(({ $ref }) => $ref)).toEqual([
    { $ref: "#/components/parameters/A" },
    { $ref: "#/components/parameters/B" },
  ]);
  for (const path of ["/two/{id}", "/listed"]) {
    const { encoding } = paths[path].post.requestBody.content["multipart/form-data"];
    expect(encoding).toEqual({ home: { style: "deepObject", explode: true } });
  }
  expect(paths["/open"].post.requestBody.description).toContain("key[field]");
});
