import { feature, get, group, post, respond } from "bothy";
import { testSystem } from "bothy/test";
import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { z } from "zod";

const start = (...apiRoutes) => testSystem({ features: [feature({ apiRoutes })] });
const sending = (type, body) => ({
  method: "POST",
  headers: type ? { "content-type": type } : {},
  body,
});
const answer = async (pending) => {
  const response = await pending;
  return [response.status, response.headers.get("content-type"), await response.text()];
};
const user = z.object({ id: z.int(), seen: z.set(z.date()).optional() });
// The log holds stack traces, so this must be no word that a path could have.
const secret = "<for no one>";
const row = { id: 1, hash: secret };

test("a body of a type that is not consumed is a 415, and the handler does not run", async () => {
  const handler = vi.fn(() => "ok");
  await using app = await start(
    group("/in", { consumes: ["text/csv", "image/*"] }, [post("", handler), get("", handler)]),
  );
  const refused = await app.request("/in", sending("application/json", "{}"));
  expect([refused.status, refused.headers.get("accept"), (await refused.json()).code]).toEqual([
    415,
    "text/csv, image/*",
    "E_MEDIA_TYPE",
  ]);
  expect((await app.request("/in", sending(undefined, new Uint8Array(1)))).status).toBe(415);
  expect(handler).not.toHaveBeenCalled();
  for (const init of [
    sending("Text/CSV; charset=utf-8", "a"),
    sending("image/png", "a"),
    sending(),
    undefined,
  ]) {
    expect((await app.request("/in", init)).status).toBe(200);
  }
});

test("each content type of a request has its own schema", async () => {
  const count = z.object({ n: z.bigint() });
  const content = {
    "application/json": count,
    "application/x-www-form-urlencoded": count,
    "text/plain": { schema: z.string().max(3) },
    "image/*": z.file().transform((file) => [file.type, file.size]),
  };
  await using app = await start(post("/in", { request: { content } }, (ctx) => ctx.body));
  const send = async (type, body) => (await app.request("/in", sending(type, body))).json();
  expect(await send("application/json", '{"n":"1","x":2}')).toEqual({ n: "1" });
  expect(await send("application/x-www-form-urlencoded", "n=2")).toEqual({ n: "2" });
  expect(await send("text/plain", "abc")).toBe("abc");
  expect(await send("image/png", "ab")).toEqual(["image/png", 2]);
  expect(await send("application/json", '{"n":"x"}')).toMatchObject({
    status: 400,
    errors: [{ in: "body", path: ["n"] }],
  });
  expect(
    (await Promise.all([send("text/plain", "long"), send(), send("text/xml", "<a/>")])).map(
      ({ status }) => status,
    ),
  ).toEqual([400, 400, 415]);
});

test("the response takes the type that the client likes best, or is a 406", async () => {
  const handler = vi.fn((ctx) => (ctx.responseType === "text/csv" ? "1" : row));
  const produces = ["application/json", "application/vnd.shop+json", "text/csv"];
  await using app = await start(get("/out", { produces, responses: { 200: user } }, handler));
  const ask = (accept) => answer(app.request("/out", { headers: { accept } }));
  for (const accept of ["text/html", "*/*;q=0", "nonsense"])
    expect((await ask(accept)).slice(0, 2)).toEqual([406, "application/problem+json"]);
  expect(handler).not.toHaveBeenCalled();
  expect(await ask("text/html, */*;q=0.8")).toEqual([200, "application/json", '{"id":1}']);
  expect(await ask("application/json;q=0, application/*")).toEqual([
    200,
    "application/vnd.shop+json",
    '{"id":1}',
  ]);
  expect(await ask("application/json;q=0.5, TEXT/*")).toEqual([
    200,
    "text/csv; charset=utf-8",
    "1",
  ]);
  expect((await app.request("/out")).headers.get("vary")).toBe("Accept");
});

test("a response holds only what the schema of its status names", async () => {
  const responses = { 200: user, 201: user, "4XX": z.object({ why: z.string() }) };
  const handlers = {
    plain: () => ({ ...row, seen: new Set([new Date(0)]) }),
    // biome-ignore lint/suspicious/noThenProperty: It stands for a Drizzle query.
    lazy: () => ({ then: (resolve) => resolve(row) }),
    made: () => respond(row, { status: 201, headers: { location: "/1" } }),
    typed: () => respond(row, { headers: { "Content-Type": "application/hal+json" } }),
    taken: (ctx) => {
      ctx.hono.status(409);
      return { why: "taken", ...row };
    },
    none: () => respond(undefined, { status: 204 }),
    page: () => <p>Hello</p>,
  };
  await using app = await start(
    group(
      "",
      { responses },
      Object.entries(handlers).map(([name, handler]) => get(`/${name}`, handler)),
    ),
  );
  const answers = await Promise.all(
    Object.keys(handlers).map((name) => answer(app.request(`/${name}`))),
  );
  expect(answers.map(([status, , text]) => `${status} ${text}`)).toEqual([
    '200 {"id":1,"seen":["1970-01-01T00:00:00.000Z"]}',
    '200 {"id":1}',
    '201 {"id":1}',
    '200 {"id":1}',
    '409 {"why":"taken"}',
    "204 ",
    "200 <p>Hello</p>",
  ]);
});

test.each([
  [
    "a wrong field",
    { 200: user },
    () => ({ id: secret }),
    /200 response that did not pass its schema: id:/,
  ],
  ["nothing", { 200: user }, () => undefined, /expected object/],
  ["a finished Response", { 200: user }, () => Response.json({ id: secret }), /id:/],
  ["an undeclared status", { 201: user }, () => row, /its responses are 201/],
])("%s is a 500 that tells the log and not the client", async (_, responses, handler, logged) => {
  const lines = [];
  const useLog = (sys) => ({ ...sys, log: pino({}, { write: (line) => lines.push(line) }) });
  const features = [feature({ apiRoutes: [get("/out", { responses }, handler)] })];
  await using app = await testSystem({ features }, [useLog]);
  const [status, , text] = await answer(app.request("/out"));
  expect(status).toBe(500);
  expect(text).not.toContain(secret);
  expect(text).not.toContain("schema");
  const log = lines.join("");
  expect(log).toMatch(logged);
  expect(log).not.toContain(secret);
});

test("a mistake in the options stops the start and names the route", async () => {
  await expect(start(get("/a", { responses: { 200: { shema: user } } }, () => 1))).rejects.toThrow(
    /GET \/a: responses.*shema.*Did you mean "schema"\?/,
  );
  await expect(start(get("/a", { produces: ["json"] }, () => 1))).rejects.toThrow(
    'a content type such as "text/csv"',
  );
});
