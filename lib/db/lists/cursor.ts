import { createHmac, timingSafeEqual } from "node:crypto";
import type { BothyError } from "../../schema/error.ts";
import { isTemporarySecret } from "../../system/app-secret.ts";
import { signingKeys } from "../../system/signing.ts";
import type { System } from "../../system/system.ts";
import { decodeJson, encodeJson } from "../documents/json.ts";
import { inputError } from "./options.ts";

// A cursor is a signature and then a list of values, in base64url. The signature also covers the
// list's order, which is not in the cursor.

/** What a cursor is signed for. */
export interface CursorUse {
  system: System;
  /** The call, for a message. */
  label: string;
  /** Tells the document and its order from any other. */
  ordering: string;
}

const signatureBytes = 16;

/** With no `APP_SECRET`, as in a test, a fixed key keeps cursors valid from one run to the next. */
const keysOf = (system: System): (Buffer | string)[] =>
  isTemporarySecret(system.config.APP_SECRET) ? ["cursor"] : signingKeys(system, "cursor");

const signatureOf = (key: Buffer | string, ordering: string, payload: Buffer): Buffer =>
  createHmac("sha256", key)
    .update(`${ordering}\0`)
    .update(payload)
    .digest()
    .subarray(0, signatureBytes);

export const cursorError = (label: string, problem: string): BothyError =>
  inputError("E_LIST_CURSOR", label, `${problem} Start again from the first page.`);

export function writeCursor({ system, ordering }: CursorUse, values: unknown[]): string {
  const payload = Buffer.from(encodeJson(values));
  const [key = ""] = keysOf(system);
  return Buffer.concat([signatureOf(key, ordering, payload), payload]).toString("base64url");
}

export function readCursor({ system, label, ordering }: CursorUse, text: unknown): unknown[] {
  const bytes = Buffer.from(typeof text === "string" ? text : "", "base64url");
  const [signature, payload] = [bytes.subarray(0, signatureBytes), bytes.subarray(signatureBytes)];
  // Decoding skips stray characters and spare bits, so an edit can leave the bytes as they were.
  const isValid =
    payload.length > 0 &&
    bytes.toString("base64url") === text &&
    keysOf(system).some((key) => timingSafeEqual(signature, signatureOf(key, ordering, payload)));
  if (isValid) return decodeJson(payload.toString()) as unknown[];
  throw cursorError(label, "The cursor was changed, or is from another list or order.");
}
