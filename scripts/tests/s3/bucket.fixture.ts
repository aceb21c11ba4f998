import { onTestFinished } from "vitest";
import { filesLocation } from "../../../lib/storage/location.ts";
import { bucketStorage } from "../../../lib/storage/s3/bucket-storage.ts";
import { startFaultyProxy } from "./faulty-proxy.ts";

const impatient = { silenceMs: 15_000, pausesMs: [1, 1, 1] };

export const storageAt = (FILES_URL, patience = {}) =>
  bucketStorage(filesLocation({ config: { FILES_URL }, paths: {} }), { ...impatient, ...patience });

/** An empty bucket. `traces` asks the gateway for the keys of its objects and unfinished uploads. */
export async function openBucket(gateway, prefix = "") {
  const bucket = await gateway.newBucket();
  const url = bucket.url.replace("?", `${prefix}?`);
  async function keysAt(query) {
    const xml = await (await gateway.fetch(`/${bucket.name}${query}`)).text();
    return Array.from(xml.matchAll(/<Key>(.*?)<\/Key>/g), ([, key]) => key);
  }
  const traces = async () => [...(await keysAt("")), ...(await keysAt("?uploads"))];
  return { name: bucket.name, url, storage: storageAt(url), traces };
}

/** An empty bucket, whose `faulty` storage goes through a proxy. */
export async function openFaultyBucket(gateway, fault, patience) {
  const bucket = await openBucket(gateway);
  const proxy = await startFaultyProxy(gateway.endpoint, fault);
  onTestFinished(proxy.close);
  const faultyUrl = bucket.url.replace(gateway.endpoint, proxy.endpoint);
  return { ...bucket, faultyUrl, faulty: storageAt(faultyUrl, patience), seen: proxy.seen };
}
