// A page proves its right to follow a live view with a ticket, which the server seals into a token
// in the element's `data-live`. Any process with the app's secret can open the token.

import { seal, unseal } from "../../system/sealing.ts";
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

/**
 * Returns the token for a ticket. It is encrypted as well as signed, because nobody expects a
 * server component's props to show in the page.
 */
export const sealTicket = (sys: System, ticket: Ticket): string =>
  seal(sys, keyPurpose, JSON.stringify(ticket));

/** Returns the ticket in a token from {@link sealTicket}, or undefined for any other text. */
export function openTicket(sys: System, token: string): Ticket | undefined {
  const json = unseal(sys, keyPurpose, token);
  return json === undefined ? undefined : JSON.parse(json);
}
