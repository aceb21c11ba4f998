import { createHash, randomBytes } from "node:crypto";
import {
  type Attachment,
  type AttachmentRules,
  acceptsType,
  fileIdPrefix,
} from "../../schema/attachment.ts";
import { detectType, headBytes } from "../../storage/detect-type.ts";
import { cleanFileName } from "../../storage/file-name.ts";
import type { FileStorage } from "../../storage/file-storage.ts";
import { markerKey, originalKey } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import type { Ctx } from "../../system/system.ts";
import { checkWritable, storeOf } from "../store/store.ts";
import { expectMarkers } from "./markers.ts";
import { addRecord, type FileRecord, findFile } from "./records.ts";

// A file is stored in four steps: its marker, its bytes, its record, and the marker's removal. So
// wherever a process is killed, a sweep finds what is left by the marker or by the record.

/** A file on its way in. The name and the type are what the sender claims. */
export interface IncomingFile {
  name: string;
  type: string;
  chunks: AsyncIterable<Uint8Array>;
}

/** A file broke its field's rules, and was not stored. The field's schema refuses `file`. */
export class FileRefusal extends Error {
  /** Its size is as much as was read. */
  readonly file: Attachment;

  constructor(file: Attachment) {
    super("The file is too large, or of the wrong type");
    this.file = file;
  }
}

/** Reads the chunks that hold enough of a file to tell its type. */
async function readHead(source: AsyncIterator<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  while (size < headBytes) {
    const { done, value } = await source.next();
    if (done) break;
    // A copy, as the source may free a chunk once the next is asked for.
    chunks.push(Buffer.from(value));
    size += value.length;
  }
  return Buffer.concat(chunks);
}

/** If a step fails, the marker stays, and a sweep finishes the job. */
async function undo(ctx: Ctx, storage: FileStorage, id: string): Promise<void> {
  try {
    await storage.remove(originalKey(id));
    await storage.remove(markerKey(id));
  } catch (err) {
    ctx.log.warn({ err }, `Could not remove the unfinished ${id}; a sweep will`);
  }
}

async function commitRecord(ctx: Ctx, storage: FileStorage, record: FileRecord): Promise<void> {
  const { id } = record;
  try {
    await addRecord(ctx, record);
  } catch (error) {
    // A commit whose answer was lost may have gone through.
    const mayBeRecorded = await findFile(ctx, id).catch(() => true);
    if (!mayBeRecorded) await undo(ctx, storage, id);
    throw error;
  }

  // A sweep removes a marker that is left.
  const removeMarker = (): Promise<void> => storage.remove(markerKey(id)).catch(() => {});
  const { scope } = storeOf(ctx);
  if (scope) scope.onCommit.push(removeMarker);
  else await removeMarker();
}

/**
 * Streams a file to storage, and records it. A failure leaves nothing behind. It never closes the
 * source, since the rest of a form may follow a file that was refused.
 */
export async function receiveFile(
  ctx: Ctx,
  incoming: IncomingFile,
  rules?: AttachmentRules,
): Promise<Attachment> {
  checkWritable(storeOf(ctx));
  const source = incoming.chunks[Symbol.asyncIterator]();
  const head = await readHead(source);
  const name = cleanFileName(incoming.name);
  const type = await detectType(head, { name, type: incoming.type });
  const id = fileIdPrefix + randomBytes(16).toString("hex");
  const file = { id, name, type, size: head.length };

  function checkRules(): void {
    if (rules && (file.size > rules.maxBytes || !acceptsType(rules, type))) {
      throw new FileRefusal(file);
    }
  }
  checkRules();

  const hash = createHash("sha256").update(head);
  async function* allChunks(): AsyncGenerator<Uint8Array> {
    yield head;
    while (true) {
      const { done, value } = await source.next();
      if (done) return;
      file.size += value.length;
      checkRules();
      hash.update(value);
      yield value;
    }
  }

  const storage = await storageOf(ctx);
  expectMarkers(ctx);
  await storage.put(markerKey(id), []);
  try {
    await storage.put(originalKey(id), allChunks());
  } catch (error) {
    await undo(ctx, storage, id);
    throw error;
  }
  await commitRecord(ctx, storage, { id, type, size: file.size, sha256: hash.digest("hex") });
  return file;
}
