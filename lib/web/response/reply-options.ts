// Reads the options of `respond`.

import { getMimeType } from "../hono-internals.ts";
import type { ReplyOptions } from "./handler-results.ts";

export const noOptions: ReplyOptions = Object.freeze({});

export const bytesType = "application/octet-stream";

/** Plain JavaScript may give a `Headers`, as from another response. */
const entriesOf = ({ headers = {} }: ReplyOptions): [string, string][] =>
  headers instanceof Headers ? [...headers] : Object.entries(headers);

/** Returns the Content-Type that the options name. */
export function ownTypeOf(options: ReplyOptions): string | undefined {
  if (!options.headers) return undefined;
  return entriesOf(options).findLast(([name]) => name.toLowerCase() === "content-type")?.[1];
}

/** Returns the Content-Type that goes with the name of a download. */
export function downloadTypeOf({ download }: ReplyOptions): string | undefined {
  if (download === undefined) return undefined;
  return getMimeType(download.toLowerCase()) ?? bytesType;
}

/** Returns `inner` with what `outer` sets laid over it. */
export function mergeOptions(inner: ReplyOptions = noOptions, outer: ReplyOptions): ReplyOptions {
  if (outer === noOptions) return inner;
  return {
    status: outer.status ?? inner.status,
    headers: Object.fromEntries([...entriesOf(inner), ...entriesOf(outer)]),
    download: outer.download ?? inner.download,
  };
}
