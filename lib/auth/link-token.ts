// The token in a sign-in link: a JWT that names an attempt. It does not hold the mail address,
// because someone who opens the link in another browser must prove that they know the address.
// jose is loaded on first use, to keep it out of the start.

import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";

/** reasons.ts and the default mail state this in words. */
export const linkLifetimeSeconds = 3600;

const purpose = "sign-in";
const algorithm = "HS256";

/** Returns the token for an attempt's link. */
export async function signLinkToken(ctx: Ctx, attemptId: string): Promise<string> {
  const { SignJWT } = await import("jose");
  const issuedAt = Math.floor(Date.now() / 1000);
  const expiresAt = issuedAt + linkLifetimeSeconds;
  return new SignJWT({ jti: attemptId, aud: purpose, iat: issuedAt, exp: expiresAt })
    .setProtectedHeader({ alg: algorithm })
    .sign(signingKeys(ctx, purpose)[0]);
}

/** Returns the id of the attempt that a token names, or why the token is no good. */
export async function readLinkToken(
  ctx: Ctx,
  token: string,
): Promise<{ attemptId: string } | "link-expired" | "link-invalid"> {
  const { errors, jwtVerify } = await import("jose");
  const rules = { algorithms: [algorithm], audience: purpose, requiredClaims: ["jti", "exp"] };

  for (const key of signingKeys(ctx, purpose)) {
    try {
      const { payload } = await jwtVerify(token, key, rules);
      return { attemptId: String(payload.jti) };
    } catch (error) {
      if (error instanceof errors.JWTExpired) return "link-expired";
      // Otherwise an older key may have signed the token.
    }
  }
  return "link-invalid";
}
