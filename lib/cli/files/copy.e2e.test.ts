import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { failure, project } from "../../db/db.fixture.ts";
import { discardFiles } from "../../db/files/remove-files.ts";
import { openFile, storeFile } from "../../db/index.ts";
import { folderStorage } from "../../storage/folder-storage.ts";
import { markerKey, originalKey } from "../../storage/keys.ts";
import { copyFiles, run } from "./command.ts";
import { copyAll } from "./copy.ts";
import { openRecords } from "./records.ts";

async function withStored(...texts) {
  const { root, start } = await project();
  const ctx = await start({});
  const store = (text, on = ctx) => storeFile(on, new File([text], "note.txt"));
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  return {
    ctx,
    root,
    store,
    files: await Promise.all(texts.map((text) => store(text))),
    switchOver: () => start({}, { FILES_URL: "new" }),
    oldPath: ({ id }) => join(root, "storage/files", originalKey(id)),
    newPath: ({ id }) => join(root, "new", originalKey(id)),
    printed: () => log.mock.calls.splice(0).join("\n"),
  };
}

test("files are copied, and a run after the switch catches up and mends", async () => {
  const { ctx, files, store, switchOver, oldPath, newPath, printed } = await withStored(
    "a",
    "b",
    "",
  );
  await copyFiles(ctx, "new");
  expect(printed()).toMatch(/Copied and verified 3 files.*FILES_URL=storage\/files \.\/task/s);

  const switched = await switchOver();
  const all = [...files, await store("late"), await store("after", switched)];
  writeFileSync(newPath(files[0]), "x");
  await copyFiles(ctx, "new");
  expect(printed()).toContain("Copied and verified 2 files (0.0 MB). Verified 3 that");
  const read = async (file) => new Response(await openFile(switched, file)).text();
  expect(await Promise.all(all.map(read))).toEqual(["a", "b", "", "late", "after"]);
  expect(files.map((file) => readFileSync(oldPath(file), "utf8"))).toEqual(["a", "b", ""]);
});

test("missing, damaged and unreadable files are named and fail the copy, after the rest", async () => {
  const { ctx, files, oldPath, newPath, printed } = await withStored("a", "b", "c", "d");
  const [missing, damaged, unreadable] = files;
  rmSync(oldPath(missing));
  writeFileSync(oldPath(damaged), "x");
  rmSync(oldPath(unreadable));
  mkdirSync(oldPath(unreadable));
  const error = await failure(copyFiles(ctx, "new"));
  expect(error).toMatchObject({ code: "E_FILES_COPY", message: expect.stringMatching(/^3 files/) });
  const output = printed();
  expect(output).toContain(`${missing.id} is missing from`);
  expect(output).toContain(`${damaged.id} is damaged in`);
  expect(output).toContain(`${unreadable.id} cannot be read`);
  expect(output).not.toContain("you can remove");
  expect(files.map((file) => existsSync(newPath(file)))).toEqual([false, false, false, true]);
});

test("a target that alters a file is found out, and a file erased meanwhile is no fault", async () => {
  const { ctx, root, files } = await withStored("altered", "erased");
  const source = folderStorage(join(root, "storage/files"));
  const real = folderStorage(join(root, "new"));
  async function put(key, chunks) {
    if (key.endsWith(files[1].id)) await discardFiles(ctx, [files[1].id]);
    await real.put(key, [...(await Array.fromAsync(chunks)), Buffer.from("!")]);
  }
  await using records = await openRecords(ctx);
  const problems = [];
  await copyAll({ source, target: { ...real, put } }, records, (_, line) => problems.push(line));
  expect(problems).toEqual([`${files[0].id} came back altered from ${real.name}`]);
});

test("the same place is refused under any name, and so is one inside it", async () => {
  const { ctx, root } = await withStored("a");
  symlinkSync(join(root, "storage"), join(root, "link"));
  for (const url of ["storage/files/", `file://${root}/storage/files`, "link/files"]) {
    await expect(copyFiles(ctx, url)).rejects.toThrow("is the place that FILES_URL names");
  }
  await expect(copyFiles(ctx, "storage/files/new")).rejects.toThrow("is inside");
  await expect(copyFiles(ctx, "ftp://host/x")).rejects.toThrow(/^The URL to copy to must be/);
});

test("files with no record stay until --prune, which spares an upload under way", async () => {
  const { ctx, root, files, newPath, printed } = await withStored("kept", "erased", "incoming");
  await copyFiles(ctx, "new");
  await discardFiles(ctx, [files[1].id, files[2].id]);
  await folderStorage(join(root, "new")).put(markerKey(files[2].id), []);
  await copyFiles(ctx, "new");
  expect(printed()).toContain("It also holds 1 file that the database has no record of");
  expect(existsSync(newPath(files[1]))).toBe(true);
  await copyFiles(ctx, "new", { prune: true });
  expect(files.map((file) => existsSync(newPath(file)))).toEqual([true, false, true]);
});

test("the wrong database, or a wrong command, is not taken for a finished copy", async () => {
  const { ctx, printed } = await withStored();
  await copyFiles(ctx, "new");
  expect(printed()).toMatch(/has no files to copy.*APP_ENV/);
  const config = { ...ctx.config, DATABASE_URL: "absent.db" };
  await expect(copyFiles({ ...ctx, config }, "new")).rejects.toThrow("absent.db does not exist");
  for (const args of [[], ["move", "new"], ["copy"], ["copy", ""], ["copy", "a", "b"]]) {
    await expect(run(args, ctx.paths)).rejects.toMatchObject({ code: "E_USAGE" });
  }
});
