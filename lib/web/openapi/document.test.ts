import { Validator } from "@seriousme/openapi-schema-validator";
import { feature, get, group, implement, post, socket } from "bothy";
import { rpcContext } from "bothy/rpc";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";
import { shop } from "../../../scripts/tests/openapi-client/shop.ts";
import { reloadSystem } from "../../start.ts";

/** Both forms of a document, each passed by the validator, which also follows every reference. */
async function documents(app, query = "") {
  await using sys = await testSystem(app);
  const [modern, old] = await Promise.all(
    ["openapi", "swagger"].map(async (name) => (await sys.request(`/${name}.json${query}`)).json()),
  );
  for (const [document, version] of [
    [modern, "3.1"],
    [old, "2.0"],
  ]) {
    const validator = new Validator();
    expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
    expect(validator.version).toBe(version);
    validator.resolveRefs();
  }
  return { modern, old };
}

const withRoutes = (...apiRoutes) => ({ features: [feature({ apiRoutes })] });
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const jsonOf = (body) => body.content["application/json"];

test("the main document lists the routes for programs, and no others", async () => {
  const others = feature({
    routes: [post("/rpc/ping", { json: true }, () => 1)],
    apiRoutes: [socket("/api/live", {})],
  });
  const { modern } = await documents({ features: [shop(), others] });
  expect(Object.keys(modern.paths)).toEqual([
    "/api/items",
    "/api/items/{id}",
    "/api/items/{id}/photo",
    "/rpc/ping",
  ]);
  expect((await documents({ features: [] })).modern.paths).toEqual({});
});

test("each call of an RPC context is an operation", async () => {
  const api = rpcContext("/rpc", { age: { input: z.object({ born: z.date() }), output: z.int() } });
  const { modern } = await documents({
    features: [feature({ routes: [implement(api, { age: () => 1 })] })],
  });
  const { requestBody, responses } = modern.paths["/rpc/age"].post;
  expect(jsonOf(requestBody).schema.properties.born.format).toBe("date-time");
  expect(jsonOf(responses[200]).schema).toEqual({ type: "integer" });
});

test("an operation has its own options and its groups'", async () => {
  const { paths, components } = (await documents({ features: [shop()] })).modern;
  const add = paths["/api/items"].post;
  expect(add).toMatchObject({
    operationId: "postApiItems",
    summary: "Add an item",
    tags: ["items", "writes"],
    security: [{ token: [] }],
    externalDocs: { url: "https://example.com/adding" },
    responses: {
      201: { headers: { location: { required: true } } },
      401: { description: "No token" },
    },
  });
  expect(Object.keys(add.responses)).toEqual(["201", "400", "401", "415", "default"]);
  expect(add.responses[400].content["application/problem+json"].schema).toEqual(
    ref("ProblemDetails"),
  );
  expect(jsonOf(add.requestBody).examples).toEqual({
    kettle: {
      summary: "A kettle",
      value: { name: "Kettle", cents: "2500", note: null, tags: ["kitchen"] },
    },
  });
  expect(components.securitySchemes).toEqual({ token: { type: "http", scheme: "bearer" } });
  expect(paths["/api/items"].get).toMatchObject({
    operationId: "listItems",
    parameters: [
      {
        name: "limit",
        in: "query",
        required: false,
        schema: { type: "integer", maximum: 50, default: 10 },
      },
      { name: "tags", required: false },
      { name: "price", style: "deepObject" },
    ],
    responses: {
      200: { content: { "text/csv": { examples: { one: { value: "1,Kettle" } } } } },
      406: {},
    },
  });
  expect(Object.keys(paths["/api/items/{id}"].delete.responses)).toEqual([
    "204",
    "400",
    "401",
    "default",
  ]);
  expect(Object.keys(paths["/api/items/{id}/photo"].put.requestBody.content)).toEqual([
    "multipart/form-data",
  ]);
});

test("named and recursive schemas are references, described as they are on the wire", async () => {
  const { paths, components } = (await documents({ features: [shop()] })).modern;
  expect(jsonOf(paths["/api/items/{id}"].get.responses[200]).schema).toEqual(ref("Item"));
  expect(components.schemas.Item.properties).toMatchObject({
    tags: {
      type: "array",
      uniqueItems: true,
      maxItems: 5,
      items: { type: "string" },
      default: ["new"],
    },
    cents: { type: "string" },
    addedAt: { type: "string", format: "date-time" },
    category: ref("Recursive"),
  });
  expect(components.schemas.Recursive.properties.children.items).toEqual(ref("Recursive"));
  expect(Object.keys(components.schemas).sort()).toEqual(["Item", "ProblemDetails", "Recursive"]);
});

test("awkward schemas still give valid documents", async () => {
  const ring = z.object({
    get peers() {
      return z.set(ring);
    },
  });
  const loop = {};
  loop.self = loop;
  const body = z.strictObject({
    ring,
    json: z.json(),
    map: z.map(z.date(), z.bigint().default(1n)),
    first: z.object({ a: z.int() }).meta({ id: "Same name" }).nullable(),
    second: z.object({ b: z.int() }).meta({ id: "Same name" }).describe("Beside a reference"),
    tuple: z.tuple([z.literal(1n), z.null()]).readonly(),
    union: z.discriminatedUnion("k", [
      z.object({ k: z.literal("a") }),
      z.object({ k: z.literal("b") }),
    ]),
    codec: z.codec(z.int(), z.date(), { decode: (n) => new Date(n), encode: Number }),
    big: z
      .bigint()
      .default(5n)
      .meta({ examples: [7n], table: loop }),
    odd: z.union([
      z.instanceof(URL),
      z.never(),
      z.number().gt(0).lt(1),
      z.record(z.enum(["a"]), z.any()),
    ]),
  });
  const responses = { "2XX": ring, "4XX": z.object({ why: z.string() }), default: z.string() };
  const { modern } = await documents(
    withRoutes(
      post("/files/*", { body, responses }, () => 1),
      post("/form", { form: body, query: z.record(z.string(), z.int()) }, () => 1),
    ),
  );
  const { properties } = jsonOf(modern.paths["/files/{wildcard2}"].post.requestBody).schema;
  expect(properties).toMatchObject({
    codec: { type: "integer" },
    big: { default: "5", examples: ["7"] },
    second: ref("Same_name2"),
  });
  expect(properties.tuple.readOnly).toBeUndefined();
  expect(modern.components.schemas.Recursive.properties.peers.items).toEqual(properties.ring);
});

test("ids sort routes into documents, and the app describes each", async () => {
  const openapi = (id) => ({
    info: { title: `Shop ${id}` },
    servers: [{ url: "https://api.example.com/v1" }],
  });
  const { modern, old } = await documents({ features: [shop()], openapi }, "?id=staff");
  expect(Object.keys(modern.paths)).toEqual(["/api/stock/{shelf}/{row}", "/api/stock/{shelf}"]);
  expect(modern.paths["/api/stock/{shelf}"].get.parameters).toMatchObject([
    { name: "shelf", in: "path", required: true, schema: { pattern: "^(?:[a-z]+)$" } },
    { name: "x-till", in: "header", required: true },
  ]);
  expect(modern.info).toEqual({ title: "Shop staff", version: expect.any(String) });
  expect(Object.keys(modern.components.schemas)).toEqual(["ProblemDetails"]);
  expect(old).toMatchObject({ host: "api.example.com", basePath: "/v1", schemes: ["https"] });
});

test("Swagger 2.0 says the same in its own words", async () => {
  const { paths, definitions, securityDefinitions } = (await documents({ features: [shop()] })).old;
  expect(paths["/api/items"].get).toMatchObject({
    produces: expect.arrayContaining(["application/json", "text/csv"]),
    parameters: [
      { name: "limit", type: "integer" },
      { name: "tags", collectionFormat: "multi" },
      { name: "price[max]", required: false },
    ],
    responses: {
      200: {
        schema: { items: { $ref: "#/definitions/Item" } },
        examples: { "text/csv": "1,Kettle" },
      },
    },
  });
  expect(paths["/api/items"].post).toMatchObject({
    consumes: ["application/json"],
    parameters: [{ in: "body", required: true }],
  });
  expect(paths["/api/items/{id}/photo"].put.parameters[1]).toEqual({
    name: "photo",
    in: "formData",
    required: true,
    type: "file",
  });
  expect(definitions.Item.properties).toMatchObject({
    id: { minimum: 0, exclusiveMinimum: true },
    note: { type: "string", "x-nullable": true },
  });
  expect(securityDefinitions).toEqual({
    token: { type: "apiKey", in: "header", name: "Authorization" },
  });
});

test("a route can take back its group's noDoc and security, and add to a parameter", async () => {
  const openapi = { security: [], parameters: [{ name: "id", in: "path", example: "7" }] };
  const routes = [get("/a", () => 1), get("/:id", { noDoc: false, openapi }, () => 1)];
  const { paths } = (
    await documents(
      withRoutes(group("/x", { noDoc: true, openapi: { security: [{ key: [] }] } }, routes)),
    )
  ).modern;
  expect(Object.keys(paths)).toEqual(["/x/{id}"]);
  expect(paths["/x/{id}"].get).toMatchObject({
    security: [],
    parameters: [{ example: "7", schema: { type: "string" } }],
  });
});

test("the document follows a reload, an unknown id is a 404, and API_DOCS turns it all off", async () => {
  await using app = await testSystem(withRoutes(get("/old", () => 1)));
  const paths = async () => Object.keys((await (await app.request("/openapi.json")).json()).paths);
  expect(await paths()).toEqual(["/old"]);
  await reloadSystem(app, withRoutes(get("/new", () => 1)));
  expect(await paths()).toEqual(["/new"]);
  expect((await app.request("/openapi.json?id=none")).status).toBe(404);

  await using closed = await testSystem({ features: [shop()], env: { API_DOCS: "false" } });
  for (const path of ["/openapi.json", "/swagger.json", "/api/docs"])
    expect((await closed.request(path)).status).toBe(404);
});
