import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";

export const linkLifetimeSeconds = 3600;
const purpose = "sign-in";
const algorithm = "HS256";

/** The JWT in a link. It names an attempt and not the address, which another browser must be able to supply. */
export async function signLink(ctx: Ctx, attemptId: string): Promise<string> {
  const { SignJWT } = await import("jose");
  const now = Math.floor(Date.now() / 1000);
  return new SignJWT({ jti: attemptId, aud: purpose, iat: now, exp: now + linkLifetimeSeconds })
    .setProtectedHeader({ alg: algorithm })
    .sign(signingKeys(ctx, purpose)[0]);
}

export async function readLink(
  ctx: Ctx,
  token: string,
): Promise<{ attemptId: string } | "link-expired" | "link-invalid"> {
  const { errors, jwtVerify } = await import("jose");
  const rules = { algorithms: [algorithm], audience: purpose, requiredClaims: ["jti", "exp"] };
  for (const key of signingKeys(ctx, purpose)) {
    try {
      return { attemptId: String((await jwtVerify(token, key, rules)).payload.jti) };
    } catch (error) {
      if (error instanceof errors.JWTExpired) return "link-expired";
    }
  }
  return "link-invalid";
}
