// Keeps objects in an S3-compatible bucket.

import type { FileStorage, StoredObject } from "../file-storage.ts";
import type { BucketLocation } from "../location.ts";
import { type Patience, s3Client } from "./client.ts";
import { getObject, objectSize } from "./download.ts";
import { hasStoreCode, oddAnswer } from "./errors.ts";
import { abortUpload, putObject } from "./upload.ts";
import { elementsOf, textOf } from "./xml.ts";

/** One of S3's lists, which come in pages. */
interface Listing {
  query: Record<string, string>;
  root: string;
  item: string;
  /** The parameters that ask for the next page, each with the element that gives its value. */
  next: Record<string, string>;
}

const objects: Listing = {
  query: { "list-type": "2", "max-keys": "1000" },
  root: "ListBucketResult",
  item: "Contents",
  next: { "continuation-token": "NextContinuationToken" },
};

const unfinishedUploads: Listing = {
  query: { uploads: "", "max-uploads": "1000" },
  root: "ListMultipartUploadsResult",
  item: "Upload",
  next: { "key-marker": "NextKeyMarker", "upload-id-marker": "NextUploadIdMarker" },
};

export function bucketStorage(location: BucketLocation, patience?: Patience): FileStorage {
  const client = s3Client(location, patience);
  const fullKey = (key: string): string => location.prefix + key;

  /** Yields each item under a prefix: its key without the location's prefix, and its XML. */
  async function* itemsOf({ query: firstQuery, root, item, next }: Listing, prefix: string) {
    const query: Record<string, string> = { ...firstQuery, prefix: fullKey(prefix) };
    while (true) {
      const { body } = await client.send({ method: "GET", query });
      if (!body.includes(`<${root}`)) throw oddAnswer(client.name, "a list");
      for (const xml of elementsOf(body, item)) {
        const key = textOf(xml, "Key") ?? "";
        if (key.startsWith(fullKey(prefix))) yield { key: key.slice(location.prefix.length), xml };
      }
      if (textOf(body, "IsTruncated") !== "true") return;

      const before = JSON.stringify(query);
      for (const [parameter, element] of Object.entries(next)) {
        const value = textOf(body, element);
        if (value) query[parameter] = value;
      }
      if (JSON.stringify(query) === before) throw oddAnswer(client.name, "a list's next page");
    }
  }

  async function* list(prefix: string): AsyncIterable<StoredObject> {
    for await (const { key, xml } of itemsOf(objects, prefix)) {
      // A provider's console makes such an object to stand for a folder.
      if (key.endsWith("/")) continue;
      const storedAt = new Date(textOf(xml, "LastModified") ?? "");
      yield { key, size: Number(textOf(xml, "Size")), storedAt };
    }
  }

  /** Aborts what killed puts left: of one key, or under a prefix that ends in a slash. */
  async function abortUploads(target: string): Promise<void> {
    try {
      for await (const { key, xml } of itemsOf(unfinishedUploads, target)) {
        if (key !== target && !target.endsWith("/")) continue;
        await abortUpload(client, fullKey(key), textOf(xml, "UploadId") ?? "");
      }
    } catch (error) {
      // A key that may not see unfinished uploads can still delete objects.
      if (!hasStoreCode(error, "AccessDenied", "NotImplemented")) throw error;
    }
  }

  async function deleteObject(key: string): Promise<void> {
    try {
      await client.send({ method: "DELETE", key: fullKey(key) });
    } catch (error) {
      if (!hasStoreCode(error, "NoSuchKey")) throw error;
    }
  }

  return {
    name: client.name,
    put: (key, chunks) => putObject(client, fullKey(key), chunks),
    get: (key, range) => getObject(client, fullKey(key), range),
    sizeOf: (key) => objectSize(client, fullKey(key)),
    list,
    async remove(key) {
      await abortUploads(key);
      await deleteObject(key);
    },
    async removeAll(prefix) {
      await abortUploads(prefix);
      for await (const { key } of list(prefix)) await deleteObject(key);
    },
  };
}
