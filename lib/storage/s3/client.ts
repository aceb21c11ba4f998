// Signs and sends requests to one bucket, and tries them again. It uses node:http because `fetch`
// copies each body, which would leave a part's worth of garbage behind for every part.

import { hash } from "node:crypto";
import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { AwsV4Signer } from "aws4fetch";
import type { BucketLocation } from "../location.ts";
import { refusal, S3Failure, unreachable } from "./errors.ts";

export interface S3Request {
  method: "GET" | "PUT" | "POST" | "DELETE";
  /** With the location's prefix. A request about the whole bucket has none. */
  key?: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Uint8Array;
}

export interface Patience {
  /** How long a connection may be silent while an answer is awaited. */
  silenceMs: number;
  /** The longest pause before each further try. */
  pausesMs: readonly number[];
}

export interface S3Client {
  /** The bucket's address, for messages. */
  name: string;
  patience: Patience;
  /** Returns a success, read whole. The request's body may be reused once this has settled. */
  send(request: S3Request): Promise<{ headers: IncomingHttpHeaders; body: string }>;
  /** Returns a success whose body is still to be read, with no time limit on that. */
  open(request: S3Request): Promise<IncomingMessage>;
}

const usualPatience: Patience = { silenceMs: 15_000, pausesMs: [200, 1000, 3000] };

export const silenceError = ({ silenceMs }: Patience): Error =>
  new Error(`no answer for ${silenceMs / 1000} seconds`);

/** Escapes all that a signature does, so that the store reads what was signed. */
const escaped = (part: string): string =>
  encodeURIComponent(part).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );

function urlOf(location: BucketLocation, { key = "", query = {} }: S3Request): string {
  const path = key.split("/").map(escaped).join("/");
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${escaped(value)}`);
  return location.url + path + (pairs.length > 0 ? `?${pairs.join("&")}` : "");
}

export function s3Client(location: BucketLocation, patience = usualPatience): S3Client {
  const { accessKeyId, secretAccessKey, sessionToken, region } = location;
  const signing = { accessKeyId, secretAccessKey, sessionToken, region, cache: new Map() };
  const name = (location.url + location.prefix).slice(0, -1);

  function sign(request: S3Request) {
    const { method, body = new Uint8Array() } = request;
    // Several stores refuse a payload that is unsigned, or whose length is not known.
    const headers = {
      ...request.headers,
      ...((method === "PUT" || method === "POST") && { "content-length": String(body.length) }),
      "x-amz-content-sha256": hash("sha256", body),
    };
    const url = urlOf(location, request);
    const options = { ...signing, service: "s3", allHeaders: true, method, url, headers };
    return new AwsV4Signer(options).sign();
  }

  async function exchange(request: S3Request): Promise<IncomingMessage> {
    const { url, method, headers } = await sign(request);
    const options = { method, headers: Object.fromEntries(headers), timeout: patience.silenceMs };
    const outgoing = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, options);
    return new Promise((resolve, reject) => {
      outgoing.on("timeout", () => outgoing.destroy(silenceError(patience)));
      outgoing.on("error", reject);
      outgoing.on("response", (response) => {
        // A store that refuses early leaves some of the body unsent.
        response.on("end", () => outgoing.writableFinished || outgoing.destroy());
        resolve(response);
      });
      outgoing.end(request.body);
    });
  }

  const isSuccess = ({ statusCode = 0 }: IncomingMessage) => statusCode >= 200 && statusCode < 300;

  function refusalIn({ statusCode = 0, headers }: IncomingMessage, body: string): S3Failure {
    const stated = headers["x-amz-bucket-region"]?.toString();
    return refusal(name, { status: statusCode, body, region: stated === region ? "" : stated });
  }

  async function withRetries<T>(attempt: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        const failure = error instanceof S3Failure ? error : unreachable(name, error as Error);
        const pauseMs = patience.pausesMs[failures];
        if (!failure.isPassing || pauseMs === undefined) throw failure;
        // Uneven, so that requests which failed together do not come back together.
        await sleep(pauseMs * (0.5 + Math.random() / 2));
      }
    }
  }

  async function sendOnce(request: S3Request) {
    const response = await exchange(request);
    const body = await text(response);
    // A store that needs time sends its 200 first, and may then fail.
    const holdsError = /^\s*(<\?xml[^>]*>\s*)?<Error[\s>]/.test(body);
    if (!isSuccess(response) || holdsError) throw refusalIn(response, body);
    return { headers: response.headers, body };
  }

  async function openOnce(request: S3Request): Promise<IncomingMessage> {
    const response = await exchange(request);
    if (!isSuccess(response)) throw refusalIn(response, await text(response));
    response.setTimeout(0);
    return response;
  }

  return {
    name,
    patience,
    send: (request) => withRetries(() => sendOnce(request)),
    open: (request) => withRetries(() => openOnce(request)),
  };
}
