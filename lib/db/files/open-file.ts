import { createHash } from "node:crypto";
import { type Attachment, isAttachment } from "../../schema/attachment.ts";
import { BothyError } from "../../schema/error.ts";
import { originalKey } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import type { Ctx } from "../../system/system.ts";
import { type FileRecord, findFile } from "./records.ts";

const damaged = (id: string, storageName: string, problem: string): BothyError =>
  new BothyError(
    "E_FILE_DAMAGED",
    `The database has a record of ${id}, but ${storageName} ${problem}. ` +
      "Check FILES_URL, or restore the file from a backup.",
  );

/** Passes bytes on, and fails at their end if they are not the ones that were stored. */
function verifier({ id, sha256 }: FileRecord, storageName: string): TransformStream<Uint8Array> {
  const hash = createHash("sha256");
  return new TransformStream({
    transform(chunk, controller) {
      hash.update(chunk);
      controller.enqueue(chunk);
    },
    flush() {
      if (hash.digest("hex") !== sha256) throw damaged(id, storageName, "has other bytes for it");
    },
  });
}

/**
 * Reads a stored file. The stream fails at its end if the bytes have been damaged.
 *
 * @example const text = await new Response(await openFile(ctx, row.report)).text();
 */
export async function openFile(ctx: Ctx, file: Attachment): Promise<ReadableStream<Uint8Array>> {
  if (!isAttachment(file)) {
    const message = "openFile takes the value of an attachment field. This field may be empty.";
    throw new BothyError("E_FILE_INVALID", message);
  }
  const missing = (): BothyError =>
    new BothyError(
      "E_FILE_MISSING",
      `${file.id} is not stored. It may have been swept or erased.`,
      {
        status: 404,
        publicMessage: "That file no longer exists.",
      },
    );
  const record = await findFile(ctx, file.id);
  if (!record) throw missing();

  const storage = await storageOf(ctx);
  const stream = await storage.get(originalKey(file.id));
  if (stream) return stream.pipeThrough(verifier(record, storage.name));
  throw (await findFile(ctx, file.id)) ? damaged(file.id, storage.name, "lacks it") : missing();
}
