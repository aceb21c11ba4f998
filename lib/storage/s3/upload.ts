// Puts an object of unknown length: in one request if it fits one part, and otherwise in parts.

import { BothyError } from "../../schema/error.ts";
import type { Chunks } from "../file-storage.ts";
import type { S3Client } from "./client.ts";
import { objectSize } from "./download.ts";
import { hasStoreCode, oddAnswer } from "./errors.ts";
import { textOf } from "./xml.ts";

/** The least that S3 takes. All parts but the last have this size, which R2 insists on. */
export const partBytes = 5 * 1024 * 1024;
const mostParts = 10_000;

interface ObjectPart {
  bytes: Uint8Array;
  isLast: boolean;
}

/** Cuts chunks into parts. All share one buffer, so each is valid until the next is asked for. */
async function* partsOf(chunks: Chunks): AsyncGenerator<ObjectPart> {
  // It takes only the memory that is used, and gives it back without waiting for a collection.
  const buffer = new ArrayBuffer(0, { maxByteLength: partBytes });
  let filled = 0;
  try {
    for await (let chunk of chunks) {
      while (chunk.length > 0) {
        if (filled === partBytes) {
          yield { bytes: new Uint8Array(buffer, 0, filled), isLast: false };
          filled = 0;
        }
        const piece = chunk.subarray(0, partBytes - filled);
        if (buffer.byteLength < filled + piece.length) buffer.resize(filled + piece.length);
        new Uint8Array(buffer).set(piece, filled);
        filled += piece.length;
        chunk = chunk.subarray(piece.length);
      }
    }
    yield { bytes: new Uint8Array(buffer, 0, filled), isLast: true };
  } finally {
    buffer.resize(0);
  }
}

/** Sends an object or a part, and returns its ETag. */
async function putBytes(client: S3Client, key: string, body: Uint8Array, query = {}) {
  const { headers } = await client.send({ method: "PUT", key, query, body });
  if (!headers.etag) throw oddAnswer(client.name, "an ETag");
  return headers.etag;
}

async function beginUpload(client: S3Client, key: string): Promise<string> {
  const { body } = await client.send({ method: "POST", key, query: { uploads: "" } });
  const uploadId = textOf(body, "UploadId");
  if (!uploadId) throw oddAnswer(client.name, "an upload's id");
  return uploadId;
}

async function completeUpload(
  client: S3Client,
  key: string,
  { uploadId, etags, size }: { uploadId: string; etags: string[]; size: number },
): Promise<void> {
  const parts = etags.map(
    (etag, index) => `<Part><PartNumber>${index + 1}</PartNumber><ETag>${etag}</ETag></Part>`,
  );
  const body = Buffer.from(`<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`);
  const headers = { "content-type": "application/xml" };
  try {
    const answer = await client.send({ method: "POST", key, query: { uploadId }, headers, body });
    if (!answer.body.includes("CompleteMultipartUploadResult")) {
      throw oddAnswer(client.name, "the result of an upload");
    }
  } catch (error) {
    // The upload is also gone if an earlier try completed it, and its answer was lost.
    const isDone = hasStoreCode(error, "NoSuchUpload") && (await objectSize(client, key)) === size;
    if (!isDone) throw error;
  }
}

/** Drops the parts of an unfinished upload, which no list of objects shows but which are billed. */
export async function abortUpload(client: S3Client, key: string, uploadId: string): Promise<void> {
  try {
    await client.send({ method: "DELETE", key, query: { uploadId } });
  } catch (error) {
    if (!hasStoreCode(error, "NoSuchUpload", "NoSuchKey")) throw error;
  }
}

export async function putObject(client: S3Client, key: string, chunks: Chunks): Promise<void> {
  let uploadId: string | undefined;
  const etags: string[] = [];
  let size = 0;
  try {
    for await (const { bytes, isLast } of partsOf(chunks)) {
      if (isLast && uploadId === undefined) {
        await putBytes(client, key, bytes);
        return;
      }
      if (etags.length === mostParts) {
        const message = `A file in a bucket can have at most ${mostParts * partBytes} bytes.`;
        throw new BothyError("E_STORAGE_FULL", message, { status: 507 });
      }
      uploadId ??= await beginUpload(client, key);
      const partNumber = String(etags.length + 1);
      etags.push(await putBytes(client, key, bytes, { partNumber, uploadId }));
      size += bytes.length;
      if (isLast) await completeUpload(client, key, { uploadId, etags, size });
    }
  } catch (error) {
    // The first failure is the one to report. If this fails too, `remove` finds the parts later.
    if (uploadId !== undefined) await abortUpload(client, key, uploadId).catch(() => {});
    throw error;
  }
}
