import { Validator } from "@seriousme/openapi-schema-validator";
import { feature, get, group, httpError, implement, post, put, respond } from "bothy";
import { rpcContext } from "bothy/rpc";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { z } from "zod";

const [json, lines, packed, edn] = [
  "application/json",
  "text/x-lines",
  "application/x-packed",
  "application/edn",
];
const formats = {
  [lines]: {
    encode: (value) => Object.entries(value).join("\n"),
    decode: (text) => Object.fromEntries(text.split("\n").map((line) => line.split(","))),
  },
  [packed]: {
    encode: async (value) => Buffer.from(JSON.stringify(value)).reverse(),
    decode: (_text, bytes) => JSON.parse(Buffer.from(bytes).reverse().toString()),
  },
};
const lamp = z.object({ watts: z.bigint() });
const row = { watts: 5n, hash: "private" };
const form = "application/x-www-form-urlencoded";
const offered = [json, lines, packed, edn];
const inEach = (types) => ({ content: Object.fromEntries(types.map((type) => [type, lamp])) });
const env = { LOG_LEVEL: "silent" };

async function documentsOf(app) {
  const read = async (name) => (await app.request(`/${name}.json`)).json();
  const documents = await Promise.all(["openapi", "swagger"].map(read));
  for (const document of documents) {
    expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  }
  return documents;
}

describe("formats", () => {
  let app;
  let result;
  beforeAll(async () => {
    const address = z.object({ city: z.string() });
    const nested = z.object({
      tags: z.array(z.string()),
      home: address.optional(),
      stops: z.array(address),
    });
    const apiRoutes = [
      get("/lone", { produces: offered, responses: { 200: lamp } }, () => result()),
      get("/each", { responses: { 200: inEach(offered), 409: inEach([json, lines]) } }, () =>
        result(),
      ),
      get(
        "/word",
        { produces: [json, packed, "text/plain"], responses: { 200: z.string().or(z.bigint()) } },
        () => result(),
      ),
      get("/list", { produces: ["text/html"] }, () => []),
      get("/plain", { responses: { 200: lamp } }, () => row),
      get("/many", { responses: { 200: z.array(lamp) } }, () => result()),
      post("/lone", { body: lamp, consumes: [...offered, form] }, (ctx) => typeof ctx.body.watts),
      post("/each", { request: inEach([...offered, form]) }, (ctx) => typeof ctx.body.watts),
      post("/plain", { body: lamp }, () => 1),
      post("/form", { form: nested }, () => 1),
      get("/users/:id{[0-9]+}", { responses: { 200: z.int() } }, () => 1),
      put("/users/:userId", { params: z.object({ userId: z.uuid() }) }, () => 1),
      get("/users/:name", { responses: { 200: z.string() } }, () => "a"),
    ];
    app = await testSystem({ features: [feature({ apiRoutes })], formats, env });
  });
  afterAll(() => app.close());

  async function ask(path, accept, given = () => row) {
    result = given;
    const response = await app.request(path, { headers: { accept } });
    const type = response.headers.get("content-type").split(";")[0];
    return [response.status, type, await response.text()];
  }
  const bodies = { [json]: '{"watts":"5"}', [lines]: "watts,5", [packed]: '}"5":"sttaw"{' };

  test("any Accept header gets the best type that can be written, trimmed, or a 406", async () => {
    const range = fc.constantFrom(...offered, "*/*", "text/*", "application/*", "image/png");
    const ranges = fc.uniqueArray(fc.tuple(range, fc.constantFrom(0, 0.2, 0.5, 1)), {
      minLength: 1,
      maxLength: 4,
      selector: ([name]) => name,
    });
    const property = fc.asyncProperty(
      fc.constantFrom("/lone", "/each"),
      ranges,
      async (path, wanted) => {
        const given = Object.fromEntries(wanted);
        const quality = (type) =>
          given[type] ?? given[type.replace(/\/.*/, "/*")] ?? given["*/*"] ?? 0;
        const [best] = Object.keys(bodies).sort((a, b) => quality(b) - quality(a));
        const answer = await ask(path, wanted.map(([name, q]) => `${name};q=${q}`).join(", "));
        if (quality(best) > 0) expect(answer).toEqual([200, best, bodies[best]]);
        else expect(answer[0]).toBe(406);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test("a type with no format is served from text, bytes or a stream", async () => {
    for (const given of [() => "{}", () => Buffer.from("{}"), () => new Blob(["{}"]).stream()]) {
      expect(await ask("/each", edn, given)).toEqual([200, edn, "{}"]);
    }
  });

  test("a string, a number and an empty list are written as each type needs", async () => {
    expect(await ask("/word", packed, () => "ab")).toEqual([200, packed, '"ba"']);
    expect(await ask("/word", "text/plain", () => "ab")).toEqual([200, "text/plain", "ab"]);
    expect(await ask("/word", "text/plain", () => 5n)).toEqual([200, "text/plain", "5"]);
    expect(await ask("/list", "*/*")).toEqual([200, "text/html", ""]);
  });

  test("a handler's own type is not sent to a client that refused it", async () => {
    const typed = () => respond("a", { headers: { "content-type": "text/plain" } });
    for (const given of [() => Response.json({ watts: "5" }), () => <p />, typed]) {
      expect((await ask("/each", lines, given))[0]).toBe(406);
      expect((await ask("/each", "*/*", given))[0]).toBe(200);
    }
    expect((await ask("/plain", `${json};q=0, */*`))[0]).toBe(406);
    expect((await ask("/plain", "text/html"))[0]).toBe(200);
  });

  test("a failure that the handler returns takes the types of its status", async () => {
    const taken = () => respond(row, { status: 409 });
    expect(await ask("/each", lines, taken)).toEqual([409, lines, bodies[lines]]);
    expect(await ask("/each", edn, taken)).toEqual([409, json, bodies[json]]);
  });

  test("data is trimmed however it is wrapped", async () => {
    const wrapped = [
      () => [Promise.resolve(row)],
      () => [row].values(),
      () => ReadableStream.from([row]),
      () => respond(Promise.resolve(respond([row], {})), { download: "a.json" }),
    ];
    for (const given of wrapped) {
      expect(await ask("/many", json, given)).toEqual([200, json, `[${bodies[json]}]`]);
    }
  });

  test.each(["/lone", "/each"])("%s reads each type that it documents", async (path) => {
    const send = (type, body, to = path) =>
      app.request(to, { method: "POST", headers: { "content-type": type }, body });
    for (const [type, body] of Object.entries({ ...bodies, [form]: "watts=5" })) {
      expect(await (await send(type, body)).json()).toBe("bigint");
    }
    expect((await (await send(lines, "watts,x")).json()).errors).toMatchObject([
      { path: ["watts"], message: expect.not.stringMatching(/expected/) },
    ]);
    for (const body of ["junk", "]".repeat(500) + "[".repeat(500)]) {
      expect((await (await send(packed, body)).json()).code).toBe("E_BODY_MALFORMED");
    }
    expect((await send(edn, "{}")).status).toBe(415);
    expect((await send(lines, bodies[lines], "/plain")).status).toBe(415);
  });

  test("the documents follow formats, nested forms and paths of one shape", async () => {
    const [{ paths }, old] = await documentsOf(app);
    const withSchema = ({ content }) => Object.keys(content).filter((type) => content[type].schema);
    expect(withSchema(paths["/lone"].get.responses[200])).toEqual([json, lines, packed]);
    expect(withSchema(paths["/lone"].post.requestBody)).toEqual([json, lines, packed, form]);
    expect(old.paths["/lone"].get.produces).toEqual(expect.arrayContaining(offered));

    const deep = { style: "deepObject", explode: true };
    for (const { encoding } of Object.values(paths["/form"].post.requestBody.content)) {
      expect(encoding).toEqual({ home: deep, stops: deep });
    }

    for (const listed of [paths, old.paths]) {
      expect(Object.keys(listed).filter((path) => path.includes("{"))).toEqual(["/users/{id}"]);
      expect(listed["/users/{id}"].put.parameters).toMatchObject([{ name: "id", required: true }]);
    }
    expect(paths["/users/{id}"].get.responses[200].content[json].schema).toEqual({
      anyOf: [{ type: "integer" }, { type: "string" }],
    });
  });

  test("a format that could never be used stops the start", async () => {
    for (const bad of [{ csv: formats[lines] }, { [lines]: {} }, { [json]: formats[lines] }]) {
      await expect(testSystem({ features: [], formats: bad })).rejects.toThrow(/^In formats/);
    }
  });
});

describe("apiError", () => {
  let app;
  let shape;
  let thrown;
  beforeAll(async () => {
    const fail = () => Promise.reject(thrown);
    const apiRoutes = [
      post("/in", { body: lamp, responses: { 404: {} } }, fail),
      group("/own", { responses: { default: z.object({ why: z.string() }) } }, [
        post("", { body: lamp }, fail),
      ]),
    ];
    const routes = [get("/page", fail), implement(rpcContext("/rpc", { go: {} }), { go: fail })];
    const apiError = (_ctx, failure) => shape(failure);
    app = await testSystem({ features: [feature({ routes, apiRoutes })], apiError, env });
  });
  afterAll(() => app.close());

  const send = (body) =>
    app.request("/in", { method: "POST", headers: { "content-type": json }, body });

  test("shapes each failure for a program, with its status and headers", async () => {
    shape = (failure) => ({ failure });
    const bad = await send("{}");
    const requestId = bad.headers.get("x-request-id");
    expect([bad.status, await bad.json()]).toMatchObject([
      400,
      {
        failure: { status: 400, code: "E_INPUT_INVALID", errors: [{ path: ["watts"] }], requestId },
      },
    ]);

    thrown = new Error("hidden");
    const { failure } = await (await send('{"watts":1}')).json();
    expect([failure.code, failure.message]).toEqual([
      "E_INTERNAL",
      "Something went wrong on our side.",
    ]);

    shape = () => Response.json("own");
    expect((await send("{}")).status).toBe(400);

    shape = ({ code }) => respond({ code }, { status: 418 });
    const wrong = await app.request("/in");
    expect([wrong.status, wrong.headers.get("allow"), await wrong.json()]).toEqual([
      418,
      "POST, OPTIONS",
      { code: "E_METHOD" },
    ]);
  });

  test("that fails or gives nothing leaves problem JSON", async () => {
    for (shape of [
      () => {},
      () => Promise.reject(new Error()),
      () => respond(1, { status: 7 }),
      () => Symbol(),
    ]) {
      const response = await send("{}");
      expect([response.status, (await response.json()).type]).toEqual([400, "about:blank"]);
    }
  });

  test("leaves pages and RPC calls alone", async () => {
    shape = () => "own";
    thrown = httpError(403, "No");
    expect((await app.request("/page")).headers.get("content-type")).toContain("html");
    const init = { method: "POST", headers: { "sec-fetch-site": "same-origin" } };
    expect((await (await app.request("/rpc/go", init)).json()).detail).toBe("No");
  });

  test("is followed by the documents", async () => {
    const [{ paths }, old] = await documentsOf(app);
    for (const status of [400, 404, 415, "default"]) {
      expect(paths["/in"].post.responses[status].content).toEqual({ [json]: {} });
    }
    expect(old.paths["/in"].post.produces).toEqual([json]);
    expect(paths["/own"].post.responses[400].content[json].schema.required).toEqual(["why"]);
    expect(Object.keys(paths["/rpc/go"].post.responses.default.content)).toEqual([
      "application/problem+json",
    ]);
  });
});
