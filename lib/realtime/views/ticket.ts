// A page proves its right to follow a live view with a ticket, which the server seals into a token
// in the element's `data-live`. Any process with the app's secret can open the token.

import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { signingKeys } from "../../system/signing.ts";
import type { System } from "../../system/system.ts";

export interface Ticket {
  /** The view's name. */
  name: string;
  /** The view's props, as JSON from `encodeJson`. */
  props: string;
  /** The `identityKey` of the signed-in person that the page was for. Nobody else may use it. */
  holder?: string;
  /** Set if the page's render read under a rule. */
  isRuled?: true;
}

const keyPurpose = "live view";
const algorithm = "aes-256-gcm";
const nonceBytes = 12;
const authTagBytes = 16;

/**
 * Returns the token for a ticket: a nonce, the ciphertext and its tag. It is encrypted as well as
 * signed, because nobody expects a server component's props to show in the page.
 */
export function sealTicket(sys: System, ticket: Ticket): string {
  const nonce = randomBytes(nonceBytes);
  const sealer = createCipheriv(algorithm, signingKeys(sys, keyPurpose)[0], nonce, {
    authTagLength: authTagBytes,
  });
  const parts = [nonce, sealer.update(JSON.stringify(ticket)), sealer.final(), sealer.getAuthTag()];
  return Buffer.concat(parts).toString("base64url");
}

/** Returns the ticket in a token from {@link sealTicket}, or undefined for any other text. */
export function openTicket(sys: System, token: string): Ticket | undefined {
  const bytes = Buffer.from(token, "base64url");
  const nonce = bytes.subarray(0, nonceBytes);
  const ciphertext = bytes.subarray(nonceBytes, -authTagBytes);
  const authTag = bytes.subarray(-authTagBytes);

  for (const key of signingKeys(sys, keyPurpose)) {
    try {
      const opener = createDecipheriv(algorithm, key, nonce, { authTagLength: authTagBytes });
      opener.setAuthTag(authTag);
      const json = Buffer.concat([opener.update(ciphertext), opener.final()]);
      return JSON.parse(json.toString());
    } catch {
      // This key did not seal the token. The key of an older secret may have.
    }
  }
  return undefined;
}
