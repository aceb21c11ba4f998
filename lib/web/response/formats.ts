// The app's `formats`: how data is written in, and read from, content types other than JSON.

import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { ownValue } from "../../schema/objects.ts";
import type { App } from "../../system/system.ts";
import { isJson, jsonType } from "../openapi/media-types.ts";
import { isTextOrBytes, toBuffer } from "./bytes.ts";
import { invalidResponse, typeNameOf } from "./invalid-response.ts";
import { toJson } from "./to-json.ts";

type Encoded = string | ArrayBufferLike | ArrayBufferView;

/** How to write and read one content type. A format may do only one of the two. */
export interface BodyFormat {
  /** Writes a response's data. Under a schema, the data is checked and as JSON would carry it. */
  // biome-ignore lint/suspicious/noExplicitAny: An app's own type then needs no cast.
  encode?(value: any): Encoded | Promise<Encoded>;
  /** Reads a request's body, for the route's schema to check. If it throws, that is a 400. */
  decode?(text: string, bytes: Uint8Array): unknown;
}

/** An app or a ctx. */
export type WithFormats = Pick<App, "formats">;

/** Returns the app's format for a media type. */
export const formatOf = ({ formats }: WithFormats, type: string): BodyFormat | undefined =>
  ownValue(formats, type);

/** Whether data can be written in a media type. */
export const isForData = (app: WithFormats, type: string): boolean =>
  isJson(type) || formatOf(app, type)?.encode !== undefined;

/** Types whose readers would make nothing of JSON. Any other may well be JSON by another name. */
const neverJson =
  /^(image|audio|video|font|multipart)\/|^text\/(?!plain|json|javascript|yaml)|xml|pdf|zip|excel|\bedn|cbor|msgpack|protobuf|urlencoded/;

/** Returns the text of data that is one value, such as a number or a date. Null has none. */
export function plainTextOf(data: unknown): string | undefined {
  if (data === null) return "";
  const value = data instanceof Date || data instanceof URL ? data.toJSON() : data;
  const isScalar = ["string", "number", "bigint", "boolean"].includes(typeof value);
  return isScalar ? String(value) : undefined;
}

/** Writes a whole answer as JSON. A list of buffers is the chunks of a body, and no data. */
export function dataToJson(data: unknown): string {
  if (Array.isArray(data) && data.some(Buffer.isBuffer)) {
    throw invalidResponse("A list of buffers cannot be sent. Join them with Buffer.concat.");
  }
  return toJson(data);
}

/** Writes data in a media type: by the app's format, or else as JSON. */
export function encodeData(
  app: WithFormats,
  data: unknown,
  type: string,
): MaybePromise<string | Buffer<ArrayBuffer>> {
  const format = formatOf(app, type);
  if (format?.encode) {
    return andThen(format.encode(data), (encoded) => {
      if (isTextOrBytes(encoded)) return toBuffer(encoded);
      const given = `a value of type ${typeNameOf(encoded)}`;
      throw invalidResponse(`The encode of ${type} gave ${given}. It must give text or bytes.`);
    });
  }

  const text = type === "text/plain" ? plainTextOf(data) : undefined;
  if (text !== undefined) return text;
  const isObject = typeof data === "object" && data !== null;
  if (isObject && !isJson(type) && neverJson.test(type)) {
    throw invalidResponse(
      `Data cannot be sent as ${type}. Give text or bytes, or add the type to the app's formats.`,
    );
  }
  return dataToJson(data);
}

function problemWith(type: string, format: BodyFormat | undefined): string | undefined {
  if (!/^[a-z]+\/[a-z0-9.+_-]+$/.test(type)) {
    return 'must be a content type in lower case, without parameters, such as "text/csv"';
  }
  if (type === jsonType) return "is built in, and cannot be replaced";
  const given = [format?.encode, format?.decode].filter((member) => member !== undefined);
  const isWhole = given.length > 0 && given.every((member) => typeof member === "function");
  return isWhole ? undefined : "needs a function encode, a function decode, or both";
}

/** Refuses, at start, a format that could never be used. */
export function checkFormats({ formats = {} }: WithFormats): void {
  for (const [type, format] of Object.entries(formats)) {
    const problem = problemWith(type, format);
    if (problem) {
      throw new BothyError("E_FORMAT_INVALID", `In formats, ${JSON.stringify(type)} ${problem}.`);
    }
  }
}
