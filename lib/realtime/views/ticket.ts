import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { signingKeys } from "../../system/signing.ts";
import type { System } from "../../system/system.ts";

/** What a page was given leave to follow. */
export interface Ticket {
  name: string;
  /** From `encodeJson`. */
  props: string;
  /** The `identityKey` of the signed-in person that the page was for. Nobody else may use it. */
  holder?: string;
}

const purpose = "live view";
const cipher = "aes-256-gcm";
const nonceBytes = 12;
const authTagLength = 16;

/** Encrypted as well as signed: a server component's props are not expected to show in the page. */
export function sealTicket(ctx: System, ticket: Ticket): string {
  const nonce = randomBytes(nonceBytes);
  const sealer = createCipheriv(cipher, signingKeys(ctx, purpose)[0], nonce, { authTagLength });
  const parts = [nonce, sealer.update(JSON.stringify(ticket)), sealer.final(), sealer.getAuthTag()];
  return Buffer.concat(parts).toString("base64url");
}

/** The ticket inside a token from {@link sealTicket}, or undefined if the token is anything else. */
export function openTicket(ctx: System, token: string): Ticket | undefined {
  const bytes = Buffer.from(token, "base64url");
  for (const key of signingKeys(ctx, purpose)) {
    try {
      const opener = createDecipheriv(cipher, key, bytes.subarray(0, nonceBytes), {
        authTagLength,
      });
      opener.setAuthTag(bytes.subarray(-authTagLength));
      const text = Buffer.concat([
        opener.update(bytes.subarray(nonceBytes, -authTagLength)),
        opener.final(),
      ]);
      return JSON.parse(text.toString());
    } catch {}
  }
  return undefined;
}
