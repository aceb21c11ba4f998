import { mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { afterAll, expect, test } from "vitest";

const root = mkdtempSync(`${tmpdir()}/bothy-conditions-`);
const content = "0123456789";
const changedAt = new Date("2021-03-04T05:06:07.890Z");
mkdirSync(`${root}/public`);
writeFileSync(`${root}/public/digits.txt`, content);
utimesSync(`${root}/public/digits.txt`, changedAt, changedAt);
afterAll(() => rmSync(root, { recursive: true }));

/** Each date with how it compares to the file's, or with nothing if it is not a date. */
const dates = [
  ["Thu, 04 Mar 2021 05:06:06 GMT", "before"],
  ["Sunday, 06-Nov-94 08:49:37 GMT", "before"],
  ["Thu Mar  4 05:06:06 2021", "before"],
  ["Thu, 04 Mar 2021 05:06:07 GMT", "same"],
  ["Thursday, 04-Mar-21 05:06:07 GMT", "same"],
  ["Thu Mar  4 05:06:07 2021", "same"],
  ["Thu, 04 Mar 2021 05:06:08 GMT", "after"],
  ["1"],
  ["2001-01-01"],
  ["Wed, 31 Feb 2001 00:00:00 GMT"],
  ["Mon, 01 Jan 2001 00:00:00 GMT, Tue, 02 Jan 2001 00:00:00 GMT"],
];

/** Each list of tags with how well it matches the file's. */
const tagLists = (etag) => [
  ["*", "strong"],
  [etag, "strong"],
  [`"a,b" , ${etag}`, "strong"],
  [`"x", W/${etag}`, "weak"],
  ['"x"', "none"],
  ['"x,*,y"', "none"],
  [etag.slice(1, -1), "none"],
];

/** RFC 9110, section 13.2.2, on what each header means. If-Modified-Since must be the same date. */
function expected(meaning) {
  if (meaning["if-match"] && meaning["if-match"] !== "strong") return [412];
  if (!meaning["if-match"] && meaning["if-unmodified-since"] === "before") return [412];
  if (meaning["if-none-match"] && meaning["if-none-match"] !== "none") return [304, ""];
  if (!meaning["if-none-match"] && meaning["if-modified-since"] === "same") return [304, ""];
  if (!meaning.range || meaning["if-range"] === "other") return [200, content];
  return meaning.range === "outside" ? [416] : [206, meaning.range];
}

test("a file's conditions and range are weighed in the order of RFC 9110", async () => {
  await using app = await testSystem({ root, features: [] });
  const etag = (await app.request("/digits.txt")).headers.get("etag");
  const choices = {
    "if-match": tagLists(etag),
    "if-none-match": tagLists(etag),
    "if-unmodified-since": dates,
    "if-modified-since": dates,
    range: [["bytes=2-4", "234"], ["bytes=-2", "89"], ["bytes=10-", "outside"], ["lines=1"]],
    "if-range": [[etag], [changedAt.toUTCString()], [`W/${etag}`, "other"], [dates[0][0], "other"]],
  };
  const mapValues = (object, change) =>
    Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
  const sent = fc
    .subarray(Object.keys(choices))
    .chain((names) =>
      fc.record(Object.fromEntries(names.map((name) => [name, fc.constantFrom(...choices[name])]))),
    );

  const statuses = new Set();
  const agrees = async (chosen, method) => {
    const headers = mapValues(chosen, ([text]) => text);
    const [status, body] = expected(mapValues(chosen, ([, meaning]) => meaning));
    const response = await app.request("/digits.txt", { method, headers });
    statuses.add(status);
    expect(response.status).toBe(status);
    if (body !== undefined) expect(await response.text()).toBe(method === "GET" ? body : "");
  };
  const methods = fc.constantFrom("GET", "HEAD");
  await fc.assert(fc.asyncProperty(sent, methods, agrees), { seed: 1, numRuns: 400 });
  expect([...statuses].sort()).toEqual([200, 206, 304, 412, 416]);
});

test("a static page and Swagger UI's files honour If-Match, and a missing file stays a 404", async () => {
  await using app = await testSystem({ root, features: [{ static: { "/terms": "Terms" } }] });
  const statusOf = async (path, tag) =>
    (await app.request(path, { headers: { "if-match": tag } })).status;
  for (const path of ["/terms", "/_bothy/swagger-ui/favicon-32x32.png"]) {
    const etag = (await app.request(path)).headers.get("etag");
    expect([await statusOf(path, etag), await statusOf(path, '"x"')]).toEqual([200, 412]);
  }
  expect(await statusOf("/missing.txt", '"x"')).toBe(404);
});

test.each([
  [undefined, "no-cache"],
  ["3600", "public, max-age=3600"],
])("with PUBLIC_MAX_AGE_SECONDS=%s a file, and its 304, say %s", async (seconds, cacheControl) => {
  const env = { PUBLIC_MAX_AGE_SECONDS: seconds };
  await using app = await testSystem({ root, features: [], env });
  const cacheControlOf = async (headers) =>
    (await app.request("/digits.txt", { headers })).headers.get("cache-control");
  expect(await cacheControlOf({})).toBe(cacheControl);
  expect(await cacheControlOf({ "if-none-match": "*" })).toBe(cacheControl);
  expect(await cacheControlOf({ "if-match": '"x"' })).not.toContain("max-age");
});
