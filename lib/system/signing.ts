import { createHmac, hkdfSync, timingSafeEqual } from "node:crypto";
import { perSystem } from "./per-system.ts";
import type { System } from "./system.ts";

const keyCache = (): Map<string, [Buffer, ...Buffer[]]> => new Map();

/**
 * Keys for one purpose: first the one from `APP_SECRET`, to sign with, then those from `APP_SECRET_OLD`, which are
 * only accepted. Each purpose has its own keys, so a value signed for one is worthless for another.
 */
export function signingKeys(ctx: System, purpose: string): [Buffer, ...Buffer[]] {
  const cache = perSystem(ctx, keyCache);
  let keys = cache.get(purpose);
  if (!keys) {
    const derive = (secret: string): Buffer =>
      Buffer.from(hkdfSync("sha256", secret, "bothy", purpose, 32));
    keys = [derive(ctx.config.APP_SECRET), ...ctx.config.APP_SECRET_OLD.map(derive)];
    cache.set(purpose, keys);
  }
  return keys;
}

const mac = (key: Buffer, payload: string): string =>
  createHmac("sha256", key).update(payload).digest("base64url");

/** Makes text tamper-proof and safe for a URL or cookie. It is not encrypted. */
export function sign(ctx: System, purpose: string, text: string): string {
  const payload = Buffer.from(text).toString("base64url");
  return `${payload}.${mac(signingKeys(ctx, purpose)[0], payload)}`;
}

/** The text inside a value from {@link sign}, or undefined if the value is anything else. */
export function unsign(ctx: System, purpose: string, signed: string): string | undefined {
  const [payload = "", signature = "", extra] = signed.split(".");
  const given = Buffer.from(signature);
  const matches = (key: Buffer): boolean => {
    const expected = Buffer.from(mac(key, payload));
    return expected.length === given.length && timingSafeEqual(expected, given);
  };
  const valid = extra === undefined && signingKeys(ctx, purpose).some(matches);
  return valid ? Buffer.from(payload, "base64url").toString() : undefined;
}
