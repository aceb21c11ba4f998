import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { z } from "zod";
import { attachment } from "../../schema/attachment.ts";
import { project } from "../db.fixture.ts";
import { doc, openFile, ref, storeFile } from "../index.ts";
import { packedByHand } from "../log/packing.fixture.ts";
import { graceMs } from "./records.ts";
import { sweepAll } from "./sweep.ts";

export const album = doc("album", { id: z.string(), cover: attachment().optional() });

export const post = doc("post", {
  id: z.string(),
  albumId: ref(album, { onDelete: "cascade" }).optional(),
  body: z.string().optional(),
  cover: attachment().optional(),
  photos: z.array(attachment()).default([]),
});

/** A system with a folder of its own, and ways to look into that. */
export async function withFiles(schema = { album, post }, features = []) {
  const { root, start } = await project();
  const folder = join(root, "files");
  const startWith = (schema) => start(schema, { ...packedByHand, FILES_URL: folder }, features);
  const ctx = await startWith(schema);

  /** The paths of all that is in the folder, or in one part of it. */
  function paths(part = "") {
    if (!existsSync(join(folder, part))) return [];
    const entries = readdirSync(join(folder, part), { recursive: true, withFileTypes: true });
    return entries.filter((one) => one.isFile()).map((one) => join(one.parentPath, one.name));
  }
  return {
    ctx,
    folder,
    startWith,
    paths,
    storedIds: () => new Set(paths("originals").map((path) => basename(path))),
    store: (text = "text", on = ctx) => storeFile(on, new File([text], "note.txt")),
    read: async (file) => new Response(await openFile(ctx, file)).text(),
    sweepTomorrow: () => sweepAll(ctx, Date.now() + graceMs + 60_000),
  };
}

export const idsOf = (...files) => new Set(files.map(({ id }) => id));
