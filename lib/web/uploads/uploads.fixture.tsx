import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { post } from "bothy";
import { testSystem } from "bothy/test";
import { afterAll, beforeAll } from "vitest";
import { query } from "../../db/store/sql.ts";
import { storageOf } from "../../storage/open-storage.ts";

const pngStart = Buffer.from(
  "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c4890000000a49444154789c63000100000500010d0a2db4",
  "hex",
);

export const png = (name = "a.png", size = 100) =>
  new File([Buffer.concat([pngStart], size)], name, { type: "image/png" });

/** Answers a refused form with its state, tokens and all. */
export const onInvalid = (_ctx, form) => Response.json(form, { status: 422 });

/** A route that answers with its checked form. */
export const echo = (path, form, options = {}) =>
  post(path, { form, onInvalid, ...options }, (ctx) => Response.json(ctx.form));

/** Starts one app for all the tests of a file. */
export function shareApp(app, components = []) {
  const shared = {};
  beforeAll(async () => {
    shared.app = await testSystem({ schema: {}, ...app }, components);
  });
  afterAll(() => shared.app.close());
  return shared;
}

/** Returns a multipart form's bytes and headers. With `chunkBytes`, the bytes are a stream. */
export async function encode(fields, chunkBytes) {
  const form = new FormData();
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values].flat()) form.append(name, value);
  }
  const request = new Request("http://localhost", { method: "POST", body: form });
  const headers = Object.fromEntries(request.headers);
  const body = await request.bytes();
  if (!chunkBytes) return { body, headers };

  const chunks = Array.from({ length: Math.ceil(body.length / chunkBytes) }, (_, index) =>
    body.subarray(index * chunkBytes, (index + 1) * chunkBytes),
  );
  return { body: ReadableStream.from(chunks), headers, duplex: "half" };
}

/** Returns the size of each file in a folder, at any depth. */
export const sizesOnDisk = (folder) =>
  (existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [])
    .filter((entry) => entry.isFile())
    .flatMap(
      (entry) =>
        statSync(join(entry.parentPath, entry.name), { throwIfNoEntry: false })?.size ?? [],
    );

/** Returns how many files have a record, and how many are on the disk in any state. */
export async function countStored(app) {
  const records = await query(app, "select id from _bothy_files");
  return [records.length, sizesOnDisk((await storageOf(app)).name).length];
}
