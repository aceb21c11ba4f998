import type { MatcherState } from "vitest";
import type { SentMail } from "../outbound/mail/sent-mail.ts";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import { clipped, fits, searchVerdict, type Verdict } from "./matchers-compare.ts";

const addressFields = ["to", "from", "replyTo"] as const;
const mailFields = [...addressFields, "subject", "text", "html"] as const;

/** In characters. */
const longestFieldShown = 400;

/** What a mail must hold: for each field some text, a RegExp or one of Vitest's matchers. */
export type MailPattern = { [Field in (typeof mailFields)[number]]?: unknown };

/**
 * Text is looked for inside a field, but an address must be whole: "a@example.com" is not
 * "anna@example.com".
 */
function fieldFits(
  state: MatcherState,
  field: string,
  actual: string | undefined,
  expected: unknown,
): boolean {
  if (typeof expected !== "string" || actual === undefined) return fits(state, actual, expected);
  if (!addressFields.some((name) => name === field)) return actual.includes(expected);

  // The field may be a list with names, such as "Ann <a@example.com>, b@example.com".
  const addresses = [actual, ...actual.split(/[\s,<>]+/)];
  return addresses.some((address) => address.toLowerCase() === expected.toLowerCase());
}

/** The matcher that matchers.ts declares and describes. */
export function toHaveSentMail(
  this: MatcherState,
  app: { mail?: SentMail[] },
  pattern: MailPattern = {},
  { count }: { count?: number } = {},
): Verdict {
  const unknownField = Object.keys(pattern).find((key) => !mailFields.some((name) => name === key));
  if (unknownField !== undefined) {
    const hint = didYouMean(unknownField, mailFields);
    const message = `toHaveSentMail: a mail has no "${unknownField}".${hint}`;
    throw new BothyError("E_MATCHER_MISUSED", message);
  }
  if (!Array.isArray(app?.mail)) {
    const message = "toHaveSentMail: give expect() the result of testSystem.";
    throw new BothyError("E_MATCHER_MISUSED", message);
  }

  return searchVerdict(this, {
    wanted: `mail with ${this.utils.stringify(pattern, 3, { min: true })}`,
    count,
    items: app.mail,
    differsIn: (mail) =>
      mailFields.filter(
        (field) => field in pattern && !fieldFits(this, field, mail[field], pattern[field]),
      ),
    show: (mail, keys) =>
      mailFields
        .filter((field) => ["to", "subject", "text", ...keys].includes(field))
        .map((field) => {
          const text = clipped(mail[field] ?? "", longestFieldShown);
          return `${field}: ${JSON.stringify(text)}`;
        })
        .join(", "),
    hintWhenEmpty: " Mail from a job or a listener is sent by `await app.settle()`.",
  });
}
