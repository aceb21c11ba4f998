import { readdirSync } from "node:fs";
import { feature, post } from "bothy";
import { testSystem } from "bothy/test";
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

/** A route at "/" that answers with its checked form. */
export const echo = (form, options = {}) =>
  post("/", { form, onInvalid, ...options }, (ctx) => Response.json(ctx.form));

export const start = (routes, app = {}) =>
  testSystem({ schema: {}, features: [feature({ routes })], ...app });

/** Returns how many files have a record, and how many are on the disk in any state. */
export async function countStored(app) {
  const entries = await storageOf(app).then(({ name }) => {
    try {
      return readdirSync(name, { recursive: true, withFileTypes: true });
    } catch {
      return [];
    }
  });
  const records = await query(app, "select id from _bothy_files");
  return [records.length, entries.filter((entry) => entry.isFile()).length];
}
