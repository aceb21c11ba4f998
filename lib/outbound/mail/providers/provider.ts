import type { Ctx } from "../../../system/system.ts";
import type { ServiceKeySetting } from "../../service-key.ts";
import type { Address } from "../address.ts";

/** A mail that has been checked and rendered, and is ready for a provider. */
export interface OutgoingMail {
  from: Address;
  to: Address[];
  replyTo: Address | undefined;
  subject: string;
  text: string;
  html: string | undefined;
}

/** A service that delivers mail. list.ts says how to add one. */
export interface MailProvider {
  /** The setting that switches the provider on. Declare it in outbound/settings.ts. */
  keySetting: ServiceKeySetting;
  /**
   * Resolves when the service has taken the mail. `key` is the value of `keySetting`. Whatever this
   * throws reaches the app as `E_MAIL_FAILED`. Retry only where that cannot send the mail twice.
   */
  send(ctx: Ctx, mail: OutgoingMail, key: string): Promise<void>;
}
