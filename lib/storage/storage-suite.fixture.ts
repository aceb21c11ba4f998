// What every storage must do. It runs on a folder here, and on a bucket in scripts/tests/s3/.

import { createHash, randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { seededRandom } from "../db/migrations/histories.fixture.ts";

export const bytesOf = async (stream) => Buffer.concat(await Array.fromAsync(stream));
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const keysIn = async (storage, prefix) =>
  (await Array.fromAsync(storage.list(prefix), ({ key }) => key)).sort();

/** Yields uneven pieces from one buffer, which it writes over as soon as it may. */
function* inPieces(bytes, random) {
  const buffer = Buffer.alloc(Math.ceil(bytes.length / 5) + 1);
  for (let at = 0; at < bytes.length; ) {
    const length = bytes.copy(buffer, 0, at, at + random.below(buffer.length + 1));
    yield buffer.subarray(0, length);
    at += length;
  }
}

/** Starts a put that stops after some bytes, until `finish` is called. */
async function halfPut(storage, key, bytes) {
  const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
  async function* chunks() {
    yield bytes;
    reached.resolve();
    await released.promise;
  }
  const done = storage.put(key, chunks());
  await Promise.race([reached.promise, done]);
  return {
    finish() {
      released.resolve();
      return done;
    },
  };
}

/**
 * `open` gives an empty storage, and `traces`, which lists by other means all that takes up room in
 * it. `stepBytes` is a size at which the storage changes how it works.
 */
export function storageSuite(open, stepBytes) {
  const large = randomBytes(stepBytes * 2 + 1);

  test("bytes come back whole and by range, at every awkward size", async () => {
    const { storage } = await open();
    const random = seededRandom(18);
    for (const size of [
      0,
      1,
      stepBytes - 1,
      stepBytes,
      stepBytes + 1,
      stepBytes * 2,
      large.length,
    ]) {
      const [key, bytes] = [`a/b/${size}`, large.subarray(0, size)];
      await storage.put(key, inPieces(bytes, random));
      expect(await storage.sizeOf(key)).toBe(size);
      expect(digest(await bytesOf(await storage.get(key)))).toBe(digest(bytes));
      if (size === 0) continue;
      const middle = random.below(size);
      for (const [first, last] of [
        [0, 0],
        [0, middle],
        [middle, size - 1],
        [size - 1, size - 1],
      ]) {
        const read = await bytesOf(await storage.get(key, { first, last }));
        expect(digest(read)).toBe(digest(bytes.subarray(first, last + 1)));
      }
    }
  });

  test("what is not there is undefined, and removing it is no error", async () => {
    const { storage } = await open();
    expect(await storage.get("a/b")).toBeUndefined();
    expect(await storage.get("a/b", { first: 0, last: 1 })).toBeUndefined();
    expect(await storage.sizeOf("a/b")).toBeUndefined();
    expect(await keysIn(storage, "a/")).toEqual([]);
    await storage.remove("a/b");
    await storage.removeAll("a/");
  });

  test("a range that the object is too short for is an error", async () => {
    const { storage } = await open();
    await storage.put("a/b", [Buffer.from("short")]);
    for (const first of [2, 7]) {
      const read = storage.get("a/b", { first, last: 9 }).then(bytesOf);
      await expect(read).rejects.toMatchObject({ code: "E_STORAGE_UNAVAILABLE" });
    }
  });

  test("readers see the old object until a put has ended", async () => {
    const { storage, traces } = await open();
    await storage.put("a/b", [Buffer.from("old")]);
    const puts = [await halfPut(storage, "a/b", large), await halfPut(storage, "a/b", large)];
    expect(String(await bytesOf(await storage.get("a/b")))).toBe("old");
    expect(await keysIn(storage, "a/")).toEqual(["a/b"]);
    await Promise.all(puts.map((put) => put.finish()));
    expect(digest(await bytesOf(await storage.get("a/b")))).toBe(digest(large));
    expect(await traces()).toHaveLength(1);
  });

  test("a source that fails gives its own error, and leaves nothing", async () => {
    const { storage, traces } = await open();
    const error = Object.assign(new Error("The visitor left"), { code: "ECONNRESET" });
    for (const size of [0, 10, large.length]) {
      async function* chunks() {
        yield large.subarray(0, size);
        throw error;
      }
      await expect(storage.put("a/b", chunks())).rejects.toBe(error);
      expect(await traces()).toEqual([]);
    }
  });

  test("removing takes what an unfinished put has left, but not another key's", async () => {
    const { storage, traces } = await open();
    const keys = ["a/b", "c/d/e", "a/bb"];
    const [one, two, other] = await Promise.all(keys.map((key) => halfPut(storage, key, large)));
    expect(await traces()).toHaveLength(3);
    await storage.remove("a/b");
    await storage.removeAll("c/");
    expect(await traces()).toHaveLength(1);
    await other.finish();
    for (const put of [one, two]) await expect(put.finish()).rejects.toThrow(storage.name);
    expect(await traces()).toHaveLength(1);
    expect(await storage.sizeOf("a/bb")).toBe(large.length);
  });

  test("a prefix lists and removes all that is under it, and nothing beside it", async () => {
    const { storage } = await open();
    const keys = Array.from({ length: 25 }, (_, index) => `a/${index % 2}/é &+(${index})`).sort();
    await Promise.all([...keys, "ab/c"].map((key) => storage.put(key, [Buffer.from("four")])));
    expect(await keysIn(storage, "a/")).toEqual(keys);
    const [{ size, storedAt }] = await Array.fromAsync(storage.list("ab/"));
    expect(size).toBe(4);
    expect(Math.abs(storedAt - Date.now())).toBeLessThan(600_000);
    await storage.removeAll("a/");
    expect([await keysIn(storage, "a/"), await keysIn(storage, "ab/")]).toEqual([[], ["ab/c"]]);
  });
}
