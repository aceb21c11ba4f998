// Keeps each object as a file under its key. A file is written in partial/, flushed to the disk,
// and only then moved to its place.

import { randomUUID } from "node:crypto";
import {
  type FileHandle,
  mkdir,
  open,
  readdir,
  rename,
  rm,
  stat,
  unlink,
  writeFile,
} from "node:fs/promises";
import { dirname, join } from "node:path";
import { BothyError } from "../schema/error.ts";
import type { Chunks, FileStorage, ObjectRange, StoredObject } from "./file-storage.ts";

const readBytes = 65_536;

/** Turns the failure of one step on the disk into the error that the storage gives. */
type Guard = <T>(step: Promise<T>) => Promise<T>;

function folderError(root: string, cause: NodeJS.ErrnoException): BothyError {
  // Node has no name for EDQUOT, a quota that is used up.
  if (cause.code === "ENOSPC" || cause.errno === -122) {
    const message = `The disk that holds ${root} is full. Free some space.`;
    return new BothyError("E_STORAGE_FULL", message, { cause, status: 507 });
  }
  const message =
    `The folder ${root} cannot be used (${cause.message}). ` +
    "Check its path, and that the app may write there.";
  return new BothyError("E_STORAGE_UNAVAILABLE", message, { cause, status: 503 });
}

function ifMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
}

/** Makes the entries of a folder outlast a power cut. */
async function flushFolder(folder: string): Promise<void> {
  await using handle = await open(folder, "r");
  await handle.sync();
}

/** Flushes a folder and each above it, up to and including `top`. */
async function flushUpTo(folder: string, top: string): Promise<void> {
  const folders = [folder];
  for (let next = folder; next.length > top.length; next = dirname(next)) {
    folders.push(dirname(next));
  }
  await Promise.all(folders.map(flushFolder));
}

const makeFolder = (folder: string) => mkdir(folder, { recursive: true, mode: 0o700 });

async function writeFlushed(file: string, chunks: Chunks, guard: Guard): Promise<void> {
  const handle = await guard(open(file, "wx", 0o600));
  try {
    // Unlike `write`, `writeFile` goes on after a short write.
    for await (const chunk of chunks) await guard(handle.writeFile(chunk));
    await guard(handle.sync());
  } finally {
    await guard(handle.close());
  }
}

/** Streams some bytes of an open file, and closes it at their end, on failure or on cancel. */
function streamOf(
  handle: FileHandle,
  range: ObjectRange,
  guard: Guard,
): ReadableStream<Uint8Array> {
  let position = range.first;
  async function readNext(): Promise<Uint8Array> {
    const buffer = Buffer.allocUnsafeSlow(Math.min(readBytes, range.last + 1 - position));
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, position);
    if (bytesRead === 0) throw new Error(`a file ends at byte ${position}, which is too soon`);
    position += bytesRead;
    return buffer.subarray(0, bytesRead);
  }
  return new ReadableStream({
    async pull(controller) {
      try {
        if (position <= range.last) controller.enqueue(await guard(readNext()));
        if (position <= range.last) return;
        await handle.close();
        controller.close();
      } catch (error) {
        await handle.close();
        throw error;
      }
    },
    cancel: () => handle.close(),
  });
}

/** Opens the storage in a folder, which is made when the first object is put. */
export function folderStorage(root: string): FileStorage {
  const partialFolder = join(root, "partial");
  const guard: Guard = (step) =>
    step.catch((cause) => {
      throw folderError(root, cause);
    });

  /** Removes the unfinished files whose keys start with some text. */
  async function removePartial(start: string): Promise<void> {
    const names = (await readdir(partialFolder).catch(ifMissing)) ?? [];
    for (const name of names.filter((name) => name.startsWith(encodeURIComponent(start)))) {
      await rm(join(partialFolder, name), { force: true });
    }
  }

  /** Has `create` make a file under its final name, and makes that name last. */
  async function place(file: string, create: () => Promise<void>): Promise<void> {
    await makeFolder(dirname(file));
    await create();
    try {
      // Even folders that were there already: another put may have only just made them.
      await flushUpTo(dirname(file), root);
    } catch (error) {
      await rm(file, { force: true });
      throw error;
    }
  }

  async function put(key: string, chunks: Chunks): Promise<void> {
    const firstMade = await guard(makeFolder(partialFolder));
    if (firstMade) await guard(flushUpTo(root, dirname(firstMade)));
    const file = join(root, key);
    // A marker is empty, so it has nothing to hide, and nothing would lead a sweep to its partial.
    if (Array.isArray(chunks) && chunks.length === 0) {
      return guard(place(file, () => writeFile(file, "", { mode: 0o600, flush: true })));
    }

    // Two processes may put the same key at once.
    const partial = join(partialFolder, encodeURIComponent(`${key} ${randomUUID()}`));
    try {
      await writeFlushed(partial, chunks, guard);
      await guard(place(file, () => rename(partial, file)));
    } catch (error) {
      // The first failure is the one to report.
      await unlink(partial).catch(() => {});
      throw error;
    }
  }

  async function get(key: string, range?: ObjectRange) {
    const handle = await open(join(root, key), "r").catch(ifMissing);
    if (!handle) return undefined;
    try {
      return streamOf(handle, range ?? { first: 0, last: (await handle.stat()).size - 1 }, guard);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  const statOf = (key: string) => guard(stat(join(root, key)).catch(ifMissing));

  async function* list(prefix: string): AsyncIterable<StoredObject> {
    for (const name of (await guard(readdir(join(root, prefix)).catch(ifMissing))) ?? []) {
      const key = prefix + name;
      const found = await statOf(key);
      if (found?.isDirectory()) yield* list(`${key}/`);
      else if (found) yield { key, size: found.size, storedAt: found.mtime };
    }
  }

  /** What was erased must not come back after a power cut. */
  async function removeFlushed(path: string): Promise<void> {
    await rm(path, { recursive: true, force: true, maxRetries: 2 });
    await flushFolder(dirname(path)).catch(ifMissing);
  }

  return {
    name: root,
    put,
    get: (key, range) => guard(get(key, range)),
    sizeOf: async (key) => (await statOf(key))?.size,
    list,
    remove: (key) => guard(removePartial(`${key} `).then(() => removeFlushed(join(root, key)))),
    removeAll: (prefix) =>
      guard(removePartial(prefix).then(() => removeFlushed(join(root, prefix)))),
  };
}
