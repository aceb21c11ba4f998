// Works out from the settings which provider sends the mail.

import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";
import { serviceKey } from "../service-key.ts";
import { mailProviders, type ProviderName, providerNames } from "./providers/list.ts";

export interface ChosenProvider {
  name: ProviderName;
  /** The value of the provider's `keySetting`. */
  key: string;
}

/** Returns the provider whose key is set, unless `MAIL_PROVIDER` names something else. */
export function chooseProvider(ctx: System): ChosenProvider | undefined {
  const wanted = ctx.config.MAIL_PROVIDER;
  for (const name of providerNames) {
    const key = serviceKey(ctx, mailProviders[name].keySetting);
    if (key && (wanted === undefined || wanted === name)) return { name, key };
  }
  return undefined;
}

/** Warns if production has no way to send mail, unless `MAIL_PROVIDER=console` asks for that. */
export function warnIfNoMailProvider(sys: System): void {
  if (!isProd(sys.config) || sys.config.MAIL_PROVIDER || chooseProvider(sys)) return;

  const keySettings = providerNames.map((name) => mailProviders[name].keySetting).join(", ");
  sys.log.warn(
    "No mail provider is set, so mail goes to this log, sign-in links included. " +
      `Set MAIL_FROM and one of ${keySettings} in config/${sys.config.APP_ENV}.secret.env.`,
  );
}
