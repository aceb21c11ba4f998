import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readlinkSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { open as openHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { memoryFolder } from "../../scripts/tests/memory-folder.ts";
import { folderStorage } from "./folder-storage.ts";
import { bytesOf, storageSuite } from "./storage-suite.fixture.ts";

function open() {
  const parent = mkdtempSync(join(memoryFolder() ?? tmpdir(), "bothy-folder-"));
  onTestFinished(() => rmSync(parent, { recursive: true }));
  const root = join(parent, "storage/files");
  const traces = () =>
    readdirSync(parent, { recursive: true, withFileTypes: true }).filter((one) => one.isFile());
  return { storage: folderStorage(root), traces, parent, root };
}

/** Replaces a method of every open file, for one test. It is given the real one. */
async function onHandles(method, replacement) {
  await using handle = await openHandle(import.meta.filename);
  const prototype = Object.getPrototypeOf(handle);
  const real = prototype[method];
  const spy = vi.spyOn(prototype, method).mockImplementation(function (...args) {
    return replacement(this, () => real.apply(this, args));
  });
  onTestFinished(() => spy.mockRestore());
}

const onLinux = test.runIf(process.platform === "linux");

storageSuite(open, 65_536);

test("nothing is made before the first put, and then only its owner can read it", async () => {
  const { storage, root } = open();
  await storage.remove("a/b");
  expect(existsSync(root)).toBe(false);
  await storage.put("a/b", []);
  await storage.put("a/c", [Buffer.from("text")]);
  const modes = ["", "a", "a/b", "a/c"].map((path) => statSync(join(root, path)).mode & 0o777);
  expect(modes).toEqual([0o700, 0o700, 0o600, 0o600]);
});

onLinux("a file is flushed before it has its name, and then each folder on its way", async () => {
  const { storage, parent, root } = open();
  const flushed = { before: [], after: [] };
  await onHandles("sync", (handle, sync) => {
    const path = relative(parent, readlinkSync(`/proc/self/fd/${handle.fd}`));
    flushed[existsSync(join(root, "a/b/c")) ? "after" : "before"].push(path);
    return sync();
  });
  await storage.put("a/b/c", [Buffer.from("text")]);
  expect(flushed.before.sort()).toEqual([
    "",
    "storage",
    "storage/files",
    expect.stringMatching("partial/"),
  ]);
  expect(flushed.after.sort()).toEqual(["storage/files", "storage/files/a", "storage/files/a/b"]);
});

onLinux.each(["writeFile", "sync"])("a disk that is full at %s leaves nothing", async (method) => {
  const { storage, traces } = open();
  await storage.put("a/first", []);
  await using full = await openHandle("/dev/full", "w");
  await onHandles(method, () => full.write("text"));
  await expect(storage.put("a/b", [Buffer.from("text")])).rejects.toMatchObject({
    code: "E_STORAGE_FULL",
    status: 507,
  });
  expect(traces().map(({ name }) => name)).toEqual(["first"]);
});

test("a file is closed once it is read, cancelled or found too short", async () => {
  const { storage } = open();
  await storage.put("a/b", [Buffer.alloc(200_000)]);
  const handles = new Set();
  await onHandles("read", (handle, read) => handles.add(handle) && read());
  await bytesOf(await storage.get("a/b"));
  await bytesOf(await storage.get("a/b", { first: 0, last: 200_000 })).catch(() => {});
  for await (const _chunk of await storage.get("a/b")) break;
  expect([...handles].map(({ fd }) => fd)).toEqual([-1, -1, -1]);
});

test("a folder that cannot be made is named in the error", async () => {
  const { storage, parent, root } = open();
  writeFileSync(join(parent, "storage"), "");
  await expect(storage.put("a/b", [])).rejects.toThrow(
    `The folder ${root} cannot be used (ENOTDIR`,
  );
});
