// Every mail provider. To add one:
//
// 1. Write a `MailProvider` in a file beside this one. resend.ts is the shortest example.
// 2. Declare its settings in outbound/settings.ts. The name of its key ends in _KEY or _TOKEN,
//    which masks the value in logs. Mention that key in config/prod.env.
// 3. Add it to the list below. The values of MAIL_PROVIDER and the checks at start follow the list.
// 4. Test it against a stand-in in ../mail.test.tsx, and add its row to docs/mail.md.

import { mailersend } from "./mailersend.ts";
import { resend } from "./resend.ts";
import { smtp } from "./smtp.ts";

/** The providers, by their name in the setting `MAIL_PROVIDER`. */
export const mailProviders = { smtp, mailersend, resend };

export type ProviderName = keyof typeof mailProviders;

export const providerNames = Object.keys(mailProviders) as ProviderName[];
