import { isAnyArrayBuffer } from "node:util/types";

/** Any of the platform's ways to hold bytes in memory. */
type Bytes = ArrayBufferLike | ArrayBufferView;

export const isBytes = (value: unknown): value is Bytes =>
  ArrayBuffer.isView(value) || isAnyArrayBuffer(value);

export const isTextOrBytes = (value: unknown): value is string | Bytes =>
  typeof value === "string" || isBytes(value);

/** Returns text as UTF-8, and of a view only the bytes that it covers. */
export function toBuffer(value: string | Bytes): Buffer<ArrayBuffer> {
  if (typeof value === "string") return Buffer.from(value);
  const view = ArrayBuffer.isView(value) ? value : new Uint8Array(value);
  const bytes = Buffer.from(view.buffer, view.byteOffset, view.byteLength);

  // A `Response` refuses memory that is shared or can change its size.
  const needsCopy = !(view.buffer instanceof ArrayBuffer) || view.buffer.resizable;
  return needsCopy ? Buffer.from(bytes) : (bytes as Buffer<ArrayBuffer>);
}
