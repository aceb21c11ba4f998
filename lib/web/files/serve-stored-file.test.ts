import { erase, fileUrl } from "bothy";
import { expect, test } from "vitest";
import { originalKey } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { filesApp, plainImage, post } from "./files.fixture.ts";

const headersOf = ({ headers }) => ({ ...Object.fromEntries(headers), "x-request-id": "" });

test("ranges, conditions and HEAD follow RFC 9110", async () => {
  const { app, store } = await filesApp();
  const address = fileUrl(app, await store("0123456789"));
  const etag = (await app.request(address)).headers.get("etag");
  for (const [headers, status, body, range = null] of [
    [{}, 200, "0123456789"],
    [{ range: "bytes=2-4" }, 206, "234", "bytes 2-4/10"],
    [{ range: "bytes=0-0" }, 206, "0", "bytes 0-0/10"],
    [{ range: "bytes=8-99" }, 206, "89", "bytes 8-9/10"],
    [{ range: "bytes=-3" }, 206, "789", "bytes 7-9/10"],
    [{ range: "bytes=7-", "if-range": etag }, 206, "789", "bytes 7-9/10"],
    [{ range: "bytes=7-", "if-range": '"other"' }, 200, "0123456789"],
    [{ range: "bytes=0-1,4-5" }, 200, "0123456789"],
    [{ range: "bytes=10-" }, 416, undefined, "bytes */10"],
    [{ "if-none-match": `"other", W/${etag}`, range: "bytes=10-" }, 304, ""],
    [{ "if-match": '"other"' }, 412],
  ]) {
    const response = await app.request(address, { headers });
    expect([response.status, response.headers.get("content-range")]).toEqual([status, range]);
    if (body === undefined) continue;
    expect(await response.text()).toBe(body);
    if (body) expect(response.headers.get("content-length")).toBe(String(body.length));

    const head = await app.request(address, { method: "HEAD", headers });
    const sameAge = { "cache-control": "" };
    expect({ ...headersOf(head), ...sameAge }).toEqual({ ...headersOf(response), ...sameAge });
    expect([head.status, await head.text()]).toEqual([status, ""]);
  }

  const empty = await app.request(fileUrl(app, await store("")));
  expect([empty.status, await empty.text()]).toEqual([200, ""]);
});

test("only types that the bytes prove safe are inline, whatever the value says", async () => {
  const { app, store } = await filesApp();
  const png = await plainImage(2, 2).png().toBuffer();
  const svg = '<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>';
  for (const [content, claim, type, disposition] of [
    [png, "text/html", "image/png", "inline"],
    ["%PDF-1.4\n", "", "application/pdf", "inline"],
    [svg, "image/svg+xml", "image/svg+xml", "attachment"],
    ["<script>alert(1)</script>", "text/html", "text/html", "attachment"],
    ["<script>alert(1)</script>", "image/png", "application/octet-stream", "attachment"],
    ["alert(1)", "text/javascript", "application/octet-stream", "attachment"],
    ["alert(1)", "text/javascript1.5", "application/octet-stream", "attachment"],
    ["a {}", "text/css", "application/octet-stream", "attachment"],
  ]) {
    const file = { ...(await store(content, "a", claim)), type: "image/gif", size: 1 };
    const response = await app.request(fileUrl(app, file));
    expect(Buffer.from(await response.arrayBuffer())).toEqual(Buffer.from(content));
    expect(headersOf(response)).toMatchObject({
      "content-type": type,
      "content-disposition": `${disposition}; filename="a"`,
      "content-security-policy": expect.stringMatching(/^sandbox\b.*default-src 'none'/),
      "x-content-type-options": "nosniff",
    });
  }

  const forced = await app.request(fileUrl(app, await store(png, "a.png"), { download: true }));
  expect(forced.headers.get("content-disposition")).toBe('attachment; filename="a.png"');
});

test("any name reaches the header whole, and nothing else does", async () => {
  const { app, store } = await filesApp();
  const file = await store("hello");
  const header = /^attachment; filename="([ !#-[\]-~]+)"(?:; filename\*=UTF-8''([\w%!.~-]+))?$/;
  for (const [name, exact, plain = exact] of [
    ["a b.txt", "a b.txt"],
    ["résumé.txt", "résumé.txt", "resume.txt"],
    ["\"a\"; b='c' (50%41)*.txt", "\"a\"; b='c' (50%41)*.txt", "_a__ b='c' (50_41)*.txt"],
    ["報告😀.txt", "報告😀.txt", "___.txt"],
    ["\u0301", "\u0301", "_"],
    ["../x\\a\r\nSet-Cookie: b", "aSet-Cookie: b"],
    ["\ud800.txt", "\ufffd.txt", "_.txt"],
    [`${"é".repeat(250)}.txt`, `${"é".repeat(125)}.txt`, `${"e".repeat(125)}.txt`],
  ]) {
    const { headers } = await app.request(fileUrl(app, { ...file, name }));
    const [, fallback, encoded] = header.exec(headers.get("content-disposition"));
    expect([encoded ? decodeURIComponent(encoded) : fallback, fallback]).toEqual([exact, plain]);
  }
});

test("an erased file is a 404 to every kind of request", async () => {
  const { app, store, put } = await filesApp();
  const file = await store(await plainImage(8, 8).png().toBuffer());
  const { id } = await put({ file });
  const addresses = [fileUrl(app, file), fileUrl(app, file, { width: 4 })];
  for (const address of addresses) await expect(app.request(address)).toHaveStatus(200);

  await erase(app, post, id);
  for (const address of addresses) {
    for (const init of [{}, { method: "HEAD" }, { headers: { "if-none-match": "*" } }]) {
      await expect(app.request(address, init)).toHaveStatus(404);
    }
  }
});

test("bytes that the storage has lost are logged, with no name or signature", async () => {
  const { app, store, lines } = await filesApp();
  const file = await store("hello", "diagnosis.txt");
  const address = fileUrl(app, file);
  expect((await app.request(address)).headers.has("set-cookie")).toBe(false);
  await app.request(`${address}A`);
  await (await storageOf(app)).remove(originalKey(file.id));
  for (const method of ["GET", "HEAD"]) {
    await expect(app.request(address, { method })).toHaveStatus(404);
  }

  expect(lines.join("")).toContain(`a record of ${file.id}, but the storage lacks it`);
  expect(lines.join("")).not.toMatch(new RegExp(`diagnosis|token|${address.slice(-20)}`));
});
