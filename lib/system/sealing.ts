import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import { signingKeys } from "./signing.ts";
import type { System } from "./system.ts";

// Like signing.ts, for text that must also stay secret. A sealed value is a nonce, the encrypted
// text and a tag. Some are in addresses that never expire, so later releases must go on reading it.

const cipherName = "aes-256-gcm";
const nonceBytes = 12;
const tagBytes = 16;

function sealWith(nonce: Buffer, ctx: System, purpose: string, text: string): string {
  const cipher = createCipheriv(cipherName, signingKeys(ctx, purpose)[0], nonce);
  const parts = [nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat(parts).toString("base64url");
}

/** Returns text encrypted, tamper-proof and safe for a URL. Each call gives another value. */
export const seal = (ctx: System, purpose: string, text: string): string =>
  sealWith(randomBytes(nonceBytes), ctx, purpose, text);

/** Like {@link seal}, but the same text gives the same value, which can then be cached. */
export function sealSteadily(ctx: System, purpose: string, text: string): string {
  // A nonce must never serve two texts, so it is a keyed hash of the text.
  const [nonceKey] = signingKeys(ctx, `${purpose} nonce`);
  const nonce = createHmac("sha256", nonceKey).update(text).digest().subarray(0, nonceBytes);
  return sealWith(nonce, ctx, purpose, text);
}

/** Returns the text inside a sealed value, or undefined for any other value. */
export function unseal(ctx: System, purpose: string, sealed: string): string | undefined {
  const bytes = Buffer.from(sealed, "base64url");
  // The decoder passes over stray characters and spare bits.
  const isExact = bytes.toString("base64url") === sealed;
  if (!isExact || bytes.length < nonceBytes + tagBytes) return undefined;

  for (const key of signingKeys(ctx, purpose)) {
    const decipher = createDecipheriv(cipherName, key, bytes.subarray(0, nonceBytes));
    decipher.setAuthTag(bytes.subarray(-tagBytes));
    const text = decipher.update(bytes.subarray(nonceBytes, -tagBytes));
    try {
      return Buffer.concat([text, decipher.final()]).toString();
    } catch {
      // It was changed, or sealed with another key.
    }
  }
  return undefined;
}
