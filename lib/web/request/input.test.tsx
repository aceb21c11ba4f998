import { del, feature, formError, get, post } from "bothy";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";

const form = z.object({
  name: z.string().min(1).max(5),
  age: z.int().optional(),
  agree: z.boolean(),
  tags: z.array(z.string()),
  photo: z.file().optional(),
});

const features = [
  feature({
    routes: [
      post(
        "/form",
        { form, onInvalid: (_, state) => <pre>{JSON.stringify(state)}</pre> },
        async (ctx) => {
          if (ctx.form.name === "taken") throw formError({ name: "That name is taken." });
          return { ...ctx.form, photo: await ctx.form.photo?.text() };
        },
      ),
      post("/bare", { form }, () => {}),
      post("/big", { form, maxBodyBytes: 10_000 }, () => {}),
      del("/row", { form: z.object({ id: z.int() }) }, (ctx) => ctx.form),
    ],
    apiRoutes: [
      get(
        "/search/:id",
        {
          params: z.object({ id: z.int() }),
          query: z.object({ page: z.int().default(1), in: z.array(z.string()).default([]) }),
          headers: z.strictObject({ "x-version": z.int().optional() }),
        },
        ({ params, query, headers }) => ({ params, query, headers }),
      ),
      post(
        "/json",
        { body: z.object({ at: z.date().optional(), any: z.unknown().optional() }) },
        (ctx) => ({
          year: ctx.body.at?.getUTCFullYear(),
        }),
      ),
    ],
  }),
];

const serve = (env) => testSystem({ features, env });
const json = (body) => ({ method: "POST", headers: { "content-type": "application/json" }, body });
const stateIn = async (response) =>
  JSON.parse((await response.text()).slice(5, -6).replaceAll("&quot;", '"'));

test("params, query, headers and JSON are coerced by their schemas", async () => {
  await using app = await serve();
  const response = await app.request("/search/7?in=a&in=b+c", { headers: { "X-Version": "2" } });
  expect(await response.json()).toEqual({
    params: { id: 7 },
    query: { page: 1, in: ["a", "b c"] },
    headers: { "x-version": 2 },
  });
  expect(await (await app.request("/json", json('{"at":"2020-05-01T00:00:00Z"}'))).json()).toEqual({
    year: 2020,
  });
});

test("a form is read as browsers send it, plain or with a file", async () => {
  await using app = await serve();
  const send = async (fields) => (await app.browser().post("/form", fields)).json();
  expect(await send({ name: "Zoë", age: "" })).toEqual({ name: "Zoë", agree: false, tags: [] });
  expect(
    await send({
      name: "a",
      age: "4",
      agree: "on",
      tags: "x",
      photo: new File(["pixels"], "a.png"),
    }),
  ).toEqual({
    name: "a",
    age: 4,
    agree: true,
    tags: ["x"],
    photo: "pixels",
  });
  expect(await (await app.browser().request("/row?id=3", { method: "DELETE" })).json()).toEqual({
    id: 3,
  });
});

test("a refused form comes back as 422 with its values and an error by each field", async () => {
  await using app = await serve();
  const response = await app
    .browser()
    .post("/form", { name: "too long", age: "old", tags: ["a", "b"] });
  expect(response.status).toBe(422);
  expect(await stateIn(response)).toEqual({
    values: { name: "too long", age: "old", tags: "b" },
    lists: { name: ["too long"], age: ["old"], tags: ["a", "b"] },
    errors: { name: expect.stringContaining("5"), age: expect.any(String) },
  });
  const taken = await app.browser().post("/form", { name: "taken" });
  expect([taken.status, await stateIn(taken)]).toMatchObject([
    422,
    { values: { name: "taken" }, errors: { name: "That name is taken." } },
  ]);
});

test("without onInvalid, htmx is told the problem and to leave the form alone", async () => {
  await using app = await serve();
  const response = await app
    .browser()
    .post("/bare", { name: "" }, { headers: { "hx-request": "true" } });
  expect([response.status, response.headers.get("hx-reswap"), await response.text()]).toEqual([
    422,
    "none",
    expect.stringMatching(/^name: /),
  ]);
});

test("bad input to an API route is a 400 in RFC 9457 form", async () => {
  await using app = await serve();
  const response = await app.request("/search/7?page=x");
  expect(response.headers.get("content-type")).toBe("application/problem+json");
  expect(await response.json()).toMatchObject({
    status: 400,
    title: "Bad Request",
    code: "E_INPUT_INVALID",
    errors: [{ in: "query", path: ["page"] }],
  });
});

test.each([
  ["broken JSON", "/json", json("{"), 400, "E_BODY_MALFORMED"],
  ["another type", "/json", { method: "POST", body: "{}" }, 415, "E_MEDIA_TYPE"],
  [
    "deep JSON",
    "/json",
    json(`{"any":${"[".repeat(32)}${"]".repeat(32)}}`),
    400,
    "E_JSON_TOO_DEEP",
  ],
  ["a large body", "/json", json(" ".repeat(2001)), 413, "E_BODY_TOO_LARGE"],
  ["many query fields", `/search/1?${"in=a&".repeat(11)}`, {}, 400, "E_TOO_MANY_FIELDS"],
  [
    "many form fields",
    "/bare",
    { method: "POST", body: new URLSearchParams("a=1&".repeat(11)) },
    400,
    "E_TOO_MANY_FIELDS",
  ],
  [
    "many parts",
    "/bare",
    {
      method: "POST",
      headers: { "content-type": "multipart/form-data; boundary=b" },
      body: "--b\r\n".repeat(12),
    },
    400,
    "E_TOO_MANY_FIELDS",
  ],
  [
    "a cut multipart",
    "/bare",
    {
      method: "POST",
      headers: { "content-type": "multipart/form-data; boundary=b" },
      body: "--b\r\nx",
    },
    400,
    "E_BODY_MALFORMED",
  ],
  ["a NUL in the path", "/search/%00", {}, 400, "E_HTTP"],
])("%s is refused with its code", async (_, path, init, status, code) => {
  await using app = await serve({ MAX_BODY_BYTES: "2000", MAX_FORM_FIELDS: "10" });
  const response = await app
    .browser()
    .request(path, { ...init, headers: { ...init.headers, accept: "application/json" } });
  expect([response.status, (await response.json()).code]).toEqual([status, code]);
});

test("input at each limit passes, and a route can raise the body's", async () => {
  await using app = await serve({ MAX_BODY_BYTES: "2000", MAX_FORM_FIELDS: "10" });
  expect(
    (await app.request("/json", json(`{"any":${"[".repeat(31)}${"]".repeat(31)}}`.padEnd(2000))))
      .status,
  ).toBe(200);
  for (const last of ["x", new File(["x".repeat(5000)], "a")]) {
    const fields = { name: "a", tags: Array(8).fill("t"), other: last };
    expect((await app.browser().post("/big", fields)).status).toBe(204);
  }
});

test("no path, cookie, header or body gives a 500", async () => {
  await using app = await serve();
  const junk = fc
    .array(
      fc.oneof(
        fc.constantFrom(
          ...'%&=;[]{}".,:/\\-',
          "%00",
          "%ff",
          "__proto__",
          "name",
          "tags",
          "age",
          "--b\r\n",
          "1e999",
          "null",
          "bothy_flash=",
          "bothy_csrf=",
          "bothy_session=",
        ),
        fc.string({ maxLength: 4 }),
      ),
      { maxLength: 14 },
    )
    .map((parts) => parts.join(""));
  const line = junk.map((text) => text.replace(/[\r\n]/g, ""));
  const request = fc.record({
    path: fc.constantFrom("/form?", "/json?", "/search/", "/search/1?", "/row?", "/", "/assets/"),
    rest: line,
    method: fc.constantFrom("GET", "POST", "DELETE", "OPTIONS"),
    type: fc.oneof(
      line,
      fc.constantFrom(
        "application/json",
        "application/x-www-form-urlencoded",
        "multipart/form-data; boundary=b",
        "multipart/form-data",
      ),
    ),
    origin: fc.oneof(line, fc.constant(app.config.BASE_URL)),
    cookie: line,
    body: fc.oneof(junk, fc.json()),
  });
  const answered = async ({ path, rest, method, type, origin, cookie, body }) => {
    const headers = { "content-type": type, origin, cookie, "accept-language": cookie };
    const response = await app.request(`${app.config.BASE_URL}${path}${rest}`, {
      method,
      headers,
      body: method === "GET" ? undefined : body,
    });
    expect(response.status).toBeLessThan(500);
  };
  await fc.assert(fc.asyncProperty(request, answered), { seed: 4, numRuns: 1500 });
});
