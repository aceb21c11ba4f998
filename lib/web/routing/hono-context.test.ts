// What an app does through Hono must reach the client, on each way through the router.

import { feature, flash, get, post } from "bothy";
import { testSystem } from "bothy/test";
import { setCookie } from "hono/cookie";
import { composeHandlers } from "hono/handler";
import { HTTPException } from "hono/http-exception";
import { describe, expect, test } from "vitest";

const passThrough = (_c, next) => next();
const serve = (routes, use = []) =>
  testSystem({ features: [feature({ routes })], use, env: { LOG_LEVEL: "silent" } });
const thrower = (error) => () => {
  throw error;
};

describe.each([
  ["with only the library's middleware", []],
  ["among Hono middleware", [passThrough]],
])("%s", (_, use) => {
  describe.each([
    ["one route fits the path", []],
    ["two routes fit the path", [get("/*", () => "other"), post("/*", () => "other")]],
  ])("where %s", (_, others) => {
    test("a status, a header and cookies set through ctx.hono are sent", async () => {
      const handler = (ctx) => {
        ctx.hono.res.headers.set("x-own", "1");
        ctx.hono.status(201);
        setCookie(ctx.hono, "own", "1");
        flash(ctx, "hello");
        return ctx.params.id;
      };
      await using app = await serve([get("/:id", handler), ...others], use);
      const response = await app.request("/7");
      const cookies = response.headers.getSetCookie().map((line) => line.split("=")[0]);
      expect([response.status, response.headers.get("x-own")]).toEqual([201, "1"]);
      expect(cookies.sort()).toEqual(["bothy_flash", "own"]);
      expect(await response.json()).toBe("7");
    });
  });
});

/** The class as another copy of Hono has it: a query makes Node load the module again. */
const { HTTPException: OtherHTTPException } = await import(
  `${import.meta.resolve("hono/http-exception")}?copy`
);

test("the other HTTPException is another class", () => {
  expect(new OtherHTTPException(401)).not.toBeInstanceOf(HTTPException);
});

describe.each([
  ["this copy of Hono", HTTPException],
  ["another copy", OtherHTTPException],
])("an HTTPException from %s", (_, Exception) => {
  test("keeps its status and message, or its response", async () => {
    class OwnException extends Exception {}
    const res = new Response("Who?", { headers: { "www-authenticate": "Basic" } });
    await using app = await serve([
      get("/message", { json: true }, thrower(new Exception(401, { message: "No key." }))),
      get("/response", thrower(new OwnException(401, { res }))),
    ]);
    const withMessage = await app.request("/message");
    expect(withMessage.status).toBe(401);
    expect(await withMessage.json()).toMatchObject({ code: "E_HTTP", detail: "No key." });
    const withResponse = await app.request("/response");
    expect(withResponse.status).toBe(401);
    expect(withResponse.headers.get("www-authenticate")).toBe("Basic");
    expect(await withResponse.text()).toBe("Who?");
  });

  test("keeps its status when it comes out of composeHandlers", async () => {
    const use = [composeHandlers(passThrough, thrower(new Exception(403)))];
    await using app = await serve([get("/", { use }, () => "never")]);
    expect((await app.request("/")).status).toBe(403);
  });
});

test.each([
  { getResponse: () => new Response("secret") },
  { getResponse: () => ({ text: "secret" }), status: 401 },
  { getResponse: () => new Response("secret"), status: 200, res: {} },
  { getResponse: thrower(new Error("secret")) },
])("an error that only looks like an HTTPException is a plain 500: %#", async (lookalike) => {
  await using app = await serve([get("/", thrower(Object.assign(new Error("secret"), lookalike)))]);
  const failed = await app.request("/");
  expect(failed.status).toBe(500);
  expect(failed.headers.has("content-security-policy")).toBe(true);
  expect(await failed.text()).not.toContain("secret");
});

test.each([[[]], [[get("/*", () => "other")]]])(
  "a 404 that a handler asks Hono for, and does not return, leaves no trace: %#",
  async (others) => {
    const handler = async (ctx) => ({ found: (await ctx.hono.notFound()).ok });
    await using app = await serve([get("/spa/*", handler), ...others]);
    const response = await app.request("/spa/page", { headers: { accept: "text/html" } });
    expect(response.status).toBe(200);
    expect(response.headers.get("content-type")).toMatch(/^application\/json/);
    expect(await response.json()).toEqual({ found: false });
  },
);

test("a failure that cannot even be described is a 500 with the request's id", async () => {
  const unreadable = new Proxy({}, { getPrototypeOf: thrower(new Error("unreadable")) });
  await using app = await serve([get("/", thrower(unreadable))]);
  const failed = await app.request("/");
  expect(failed.status).toBe(500);
  expect(await failed.text()).toContain(failed.headers.get("x-request-id"));
});
