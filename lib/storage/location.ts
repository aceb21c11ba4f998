// From the setting FILES_URL to the place that it names. No error here quotes the URL, which may
// hold a secret.

import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Paths } from "../system/paths.ts";
import type { StorageConfig } from "./settings.ts";

export interface BucketLocation {
  kind: "bucket";
  /** The bucket's own address, ending in a slash. */
  url: string;
  /** Goes before every key. It is empty, or ends in a slash. */
  prefix: string;
  region: string;
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export type FilesLocation = { kind: "folder"; folder: string } | BucketLocation;

/** The parts of a system that say where its files are. */
export interface FilesLocated {
  config: StorageConfig & { APP_ENV?: string };
  paths: Pick<Paths, "root" | "storage">;
}

const bucketForms = "s3://KEY:SECRET@BUCKET?region=… or https://KEY:SECRET@HOST/BUCKET";
const parameterNames = ["endpoint", "region"];

/** The key and secret are cut out before the rest is parsed, since a secret may hold a slash. */
const bucketUrl = /^(s3|https?):\/\/(?:([^:/@]*):(.*)@)?(.*)$/is;
/** The hosts of well-known providers. The group is the name of a bucket that stands before one. */
const providerHosts = [
  /^(?:(.+)\.)?s3[.-](?:[\w-]+\.)*(?:amazonaws|backblazeb2|wasabisys)\.com$/,
  /^(?:(.+)\.)?\w+\.(?:digitaloceanspaces|your-objectstorage)\.com$/,
  /^(?:(.+)\.)?\w{32}\.(?:\w+\.)?r2\.cloudflarestorage\.com$/,
  /^(?:(.+)\.)?(?:storage\.googleapis\.com|t3\.storage\.dev|fly\.storage\.tigris\.dev)$/,
];
const isProviderHost = (host: string): boolean => providerHosts.some((form) => form.test(host));
const namesBucket = (host: string): boolean => providerHosts.some((form) => form.exec(host)?.[1]);

const regionInHost =
  /(?:^|\.)s3[.-](?:dualstack\.)?([a-z]{2}-[a-z\d-]+)\.|(\w+)\.your-objectstorage\.com$/;

class UrlProblem extends Error {}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // A percent sign that starts no escape stands for itself.
    return text;
  }
}

function parsed(address: string, what: string): URL {
  const url = URL.parse(address);
  if (url?.host && !url.hash && !url.username && !url.password) return url;
  throw new UrlProblem(`has a malformed ${what}. Write it as ${bucketForms}.`);
}

function endpointUrl(endpoint: string): URL {
  const url = parsed(/^\w+:\/\//.test(endpoint) ? endpoint : `https://${endpoint}`, "endpoint");
  if (/^https?:$/.test(url.protocol)) return url;
  throw new UrlProblem("has an endpoint that does not start with https:// or http://.");
}

/** Returns the address of the bucket, and the folders that follow its name. */
function splitAddress(url: URL, region: string | undefined, config: StorageConfig) {
  const segments = url.pathname.split("/").filter(Boolean).map(unescaped);
  const endpoint = url.searchParams.get("endpoint");
  const isS3Scheme = url.protocol === "s3:";
  if (endpoint && !isS3Scheme) {
    throw new UrlProblem("has both a host and an endpoint. Start it with s3://, or drop one.");
  }
  // An s3:// URL that has a port, or a provider's name, starts with a host and not with a bucket.
  const namesHost = !isS3Scheme || (!endpoint && (url.port !== "" || isProviderHost(url.host)));
  const amazon = `s3.${region ?? "us-east-1"}.amazonaws.com`;
  const server = namesHost
    ? endpointUrl(isS3Scheme ? url.host : url.origin)
    : endpointUrl(endpoint ?? (config.AWS_ENDPOINT_URL || amazon));
  if (namesBucket(server.hostname)) return { address: new URL("/", server), segments };

  const bucket = namesHost ? segments.shift() : url.host;
  if (!bucket || !/^\w[\w.-]*$/.test(bucket)) {
    throw new UrlProblem(`names no bucket. Write it as ${bucketForms}.`);
  }
  // Cloudflare shows an endpoint with the bucket's name at its end.
  const path = server.pathname.split("/").filter(Boolean);
  if (path.join("/") === bucket) path.pop();
  return { address: new URL(`/${[...path, bucket].join("/")}/`, server), segments };
}

function bucketLocation(text: string, config: StorageConfig): BucketLocation {
  const [, scheme, key, secret, rest] = bucketUrl.exec(text) ?? [];
  if (!scheme) throw new UrlProblem(`must be a folder's path, or a bucket as in ${bucketForms}.`);
  const url = parsed(`${scheme}://${rest}`, "address");
  const unknown = [...url.searchParams.keys()].find((name) => !parameterNames.includes(name));
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, parameterNames);
    throw new UrlProblem(`takes only the parameters endpoint and region.${hint}`);
  }

  const statedRegion = url.searchParams.get("region") || undefined;
  const usualRegion = config.AWS_REGION ?? config.AWS_DEFAULT_REGION;
  if (!/^[\w-]*$/.test(statedRegion ?? "")) throw new UrlProblem("has a malformed region.");
  const { address, segments } = splitAddress(url, statedRegion ?? usualRegion, config);
  const hostRegion = regionInHost.exec(address.hostname)?.slice(1).find(Boolean);

  const isInUrl = key !== undefined;
  const accessKeyId = isInUrl ? unescaped(key) : config.AWS_ACCESS_KEY_ID;
  const secretAccessKey = isInUrl ? unescaped(secret ?? "") : config.AWS_SECRET_ACCESS_KEY;
  if (!accessKeyId || !secretAccessKey) {
    throw new UrlProblem(
      `has no key and secret. Write it as ${bucketForms}, ` +
        "or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
    );
  }
  return {
    kind: "bucket",
    url: address.href,
    prefix: segments.map((segment) => `${segment}/`).join(""),
    // Cloudflare's R2, Ceph and MinIO all take us-east-1 to mean their own.
    region: statedRegion ?? hostRegion ?? usualRegion ?? "us-east-1",
    accessKeyId,
    secretAccessKey,
    sessionToken: isInUrl ? undefined : config.AWS_SESSION_TOKEN,
  };
}

/** Text that was meant as a URL, even a mistyped one. It must never be taken for a folder. */
const meantAsUrl = /^(?!file:)[a-z][\w+.-]+:|^\w+\/\/|^file:\/\/[^/.]|^[^/]*:.*@/i;

/** Where `FILES_URL` points. `subject` is what an error calls it. */
export function filesLocation(
  { config, paths }: FilesLocated,
  subject = "FILES_URL",
): FilesLocation {
  const text = config.FILES_URL?.trim() || join(paths.storage, "files");
  try {
    if (meantAsUrl.test(text)) return bucketLocation(text, config);
    if (text.startsWith("~")) throw new UrlProblem("starts with ~. Write the whole path.");
  } catch (error) {
    if (!(error instanceof UrlProblem)) throw error;
    throw new BothyError("E_FILES_URL", `${subject} ${error.message}`);
  }
  const path = text.startsWith("file:///")
    ? fileURLToPath(text)
    : text.replace(/^file:(\/\/)?/, "");
  return { kind: "folder", folder: resolve(paths.root, path) };
}
