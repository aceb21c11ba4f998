import { createHmac, hkdfSync, timingSafeEqual } from "node:crypto";
import { perSystem } from "./per-system.ts";
import type { System } from "./system.ts";

/** The key to sign with, and then the older keys that are still accepted. */
type SigningKeys = [Buffer, ...Buffer[]];

/** A change to either would make every signed cookie and link invalid. */
const keySalt = "bothy";
const keyBytes = 32;

const newKeyCache = (): Map<string, SigningKeys> => new Map();

/**
 * Returns the keys for one purpose: first the key from `APP_SECRET`, to sign with, and then those
 * from `APP_SECRET_OLD`, which are only accepted. Each purpose has its own keys, so a value that
 * was signed for one purpose is worthless for another.
 */
export function signingKeys(ctx: System, purpose: string): SigningKeys {
  const cache = perSystem(ctx, newKeyCache);
  let keys = cache.get(purpose);
  if (!keys) {
    const derive = (secret: string): Buffer =>
      Buffer.from(hkdfSync("sha256", secret, keySalt, purpose, keyBytes));
    keys = [derive(ctx.config.APP_SECRET), ...ctx.config.APP_SECRET_OLD.map(derive)];
    cache.set(purpose, keys);
  }
  return keys;
}

const signatureOf = (key: Buffer, payload: string): string =>
  createHmac("sha256", key).update(payload).digest("base64url");

/** Returns text in a form that is tamper-proof and safe for a URL or cookie, but not encrypted. */
export function sign(ctx: System, purpose: string, text: string): string {
  const payload = Buffer.from(text).toString("base64url");
  return `${payload}.${signatureOf(signingKeys(ctx, purpose)[0], payload)}`;
}

/** Returns the text inside a value from {@link sign}, or undefined for any other value. */
export function unsign(ctx: System, purpose: string, signed: string): string | undefined {
  const [payload = "", signature = "", extraPart] = signed.split(".");
  if (extraPart !== undefined) return undefined;

  const received = Buffer.from(signature);
  const isValid = signingKeys(ctx, purpose).some((key) => {
    const expected = Buffer.from(signatureOf(key, payload));
    return expected.length === received.length && timingSafeEqual(expected, received);
  });
  return isValid ? Buffer.from(payload, "base64url").toString() : undefined;
}
