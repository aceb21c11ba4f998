// What a bucket's storage does when the store or the network fails.

import { hash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { failure } from "../../../lib/db/db.fixture.ts";
import { partBytes } from "../../../lib/storage/s3/upload.ts";
import { bytesOf } from "../../../lib/storage/storage-suite.fixture.ts";
import { freePort } from "../e2e/project.ts";
import { openBucket, openFaultyBucket, storageAt } from "./bucket.fixture.ts";

const large = randomBytes(partBytes * 2 + 7);
const hashOf = async (stream) => hash("sha256", await bytesOf(stream));
const largeHash = hash("sha256", large);
const isCompletion = ({ method, url }) => method === "POST" && url.includes("uploadId");

function refuse(response, status, code) {
  response.writeHead(status).end(`<?xml version="1.0"?>\n <Error><Code>${code}</Code></Error>`);
  return true;
}

export function faultSuite(gateway) {
  test("parts are equal, and each is signed with its hash and length", async () => {
    const { faulty, seen } = await openFaultyBucket(gateway(), () => false);
    await faulty.put("a/b", [large]);
    const parts = seen.filter(({ method }) => method === "PUT").map(({ headers }) => headers);
    expect(parts.map((headers) => Number(headers["content-length"]))).toEqual([
      5242880, 5242880, 7,
    ]);
    expect(parts[2]["x-amz-content-sha256"]).toBe(hash("sha256", large.subarray(-7)));
    for (const { authorization } of parts) expect(authorization).toMatch("=content-length;");
  });

  test.for([
    ["a 503", ({ response }) => refuse(response, 503, "SlowDown")],
    ["a 200 that holds an error", ({ response }) => refuse(response, 200, "InternalError")],
    ["a broken connection", ({ incoming }) => incoming.socket.destroy()],
    ["a lost answer", ({ forward, response }) => forward().then(() => response.destroy())],
  ])("each request of an upload gets over %s", async ([, spoil]) => {
    const spoiled = new Set();
    const { faulty, storage } = await openFaultyBucket(gateway(), async (intercepted) => {
      const request = intercepted.incoming.method + intercepted.incoming.url;
      if (spoiled.has(request)) return false;
      spoiled.add(request);
      await spoil(intercepted);
      return true;
    });
    await faulty.put("a/b", [large]);
    expect(await hashOf(await storage.get("a/b"))).toBe(largeHash);
  });

  test.for([
    [200, "InternalError", "E_STORAGE_UNAVAILABLE", 4],
    [403, "AccessDenied", "E_STORAGE_UNAVAILABLE", 1],
    [403, "QuotaExceeded", "E_STORAGE_FULL", 1],
    [404, "NoSuchUpload", "E_STORAGE_UNAVAILABLE", 1],
  ])("an upload that ends in %i %s fails, and is aborted", async ([status, fault, code, tries]) => {
    const { faulty, seen, traces } = await openFaultyBucket(
      gateway(),
      ({ incoming, response }) => isCompletion(incoming) && refuse(response, status, fault),
    );
    const error = await failure(faulty.put("a/b", [large]));
    expect(error).toMatchObject({ code, message: expect.stringContaining(fault) });
    expect(seen.filter(isCompletion)).toHaveLength(tries);
    expect(await traces()).toEqual([]);
  });

  test("a download that breaks or stalls goes on from where it was", async () => {
    let cuts = 0;
    async function cutShort({ forward, response }) {
      if (++cuts > 3) return false;
      const answer = await forward();
      const [chunk] = await once(answer, "data");
      answer.destroy();
      const stalls = cuts === 2;
      response.writeHead(answer.statusCode, answer.headers);
      response.write(chunk, () => stalls || response.destroy());
      return true;
    }
    const { faulty, storage, seen } = await openFaultyBucket(gateway(), cutShort, {
      silenceMs: 1000,
    });
    await storage.put("a/b", [large]);
    expect(await hashOf(await faulty.get("a/b"))).toBe(largeHash);
    expect(seen.at(-1).headers.range).toMatch(/^bytes=[1-9]/);
  });

  test("a reader may pause for longer than the timeout, and cancelling hangs up", async () => {
    const { faulty, storage, seen } = await openFaultyBucket(gateway(), () => false, {
      silenceMs: 1000,
    });
    await storage.put("a/b", [large, large]);
    const [paused, cancelled] = [await faulty.get("a/b"), await faulty.get("a/b")];
    await cancelled.cancel();
    await sleep(1200);
    expect(seen.map(({ socket }) => socket.destroyed)).toEqual([false, true]);
    expect(await bytesOf(paused)).toHaveLength(large.length * 2);
  });

  test("a store that never answers, or never sends the body, is given up on", async () => {
    function stall({ incoming, response }) {
      const headers = { etag: '"a"', "content-length": 5, "content-range": "bytes 0-4/5" };
      if (incoming.method === "GET") response.writeHead(206, headers).flushHeaders();
      return true;
    }
    const { faulty } = await openFaultyBucket(gateway(), stall, { silenceMs: 200 });
    for (const step of [faulty.put("a/b", []), faulty.get("a/b").then(bytesOf)].map(failure)) {
      expect((await step).message).toContain("no answer for 0.2 seconds");
    }
  });

  test("a website is not taken for a store", async () => {
    for (const status of [200, 404]) {
      const site = ({ response }) => Boolean(response.writeHead(status).end("<html></html>"));
      const { faulty } = await openFaultyBucket(gateway(), site);
      const steps = [
        faulty.put("a/b", []),
        faulty.get("a/b", { first: 1, last: 2 }),
        faulty.remove("a/b"),
        Array.fromAsync(faulty.list("a/")),
      ];
      for (const step of steps.map(failure))
        expect((await step).message).toMatch(/Check .*its URL/);
    }
  });

  test("an error names its cause, and never the secret", async () => {
    const { key, secret, endpoint } = gateway();
    const { name, url } = await openBucket(gateway());
    const wrongRegion = await openFaultyBucket(gateway(), ({ response }) =>
      refuse(response.setHeader("x-amz-bucket-region", "eu-west-2"), 301, "PermanentRedirect"),
    );
    async function expectCause(url, cause) {
      const storage = storageAt(url);
      const steps = [
        storage.put("a/b", []),
        storage.get("a/b"),
        storage.sizeOf("a/b"),
        storage.remove("a/b"),
      ];
      for (const error of await Promise.all(steps.map(failure))) {
        expect(error).toMatchObject({ status: 503, message: expect.stringContaining(cause) });
        expect(inspect(error, { depth: 9 })).not.toContain(secret);
      }
    }
    await expectCause(url.replace(key, "OTHER"), "does not know the access key");
    await expectCause(url.replace(secret, `${secret}x`), "The secret is wrong");
    await expectCause(url.replace(name, "absent"), "does not exist");
    await expectCause(
      url.replace(endpoint, `http://127.0.0.1:${await freePort()}`),
      "ECONNREFUSED",
    );
    await expectCause(wrongRegion.faultyUrl, "add region=eu-west-2");

    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 3_600_000 });
    onTestFinished(() => vi.useRealTimers());
    await expectCause(url, "clock is wrong");
  });
}
