import type { MatcherState } from "vitest";
import type { SentMail } from "../outbound/mail/sent-mail.ts";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import { clipped, fits, searchVerdict, type Verdict } from "./matchers-compare.ts";

const addressFields = ["to", "from", "replyTo"] as const;
const mailFields = [...addressFields, "subject", "text", "html"] as const;

export type MailPattern = { [Field in (typeof mailFields)[number]]?: unknown };

/** Text is looked for inside a field, but an address must be whole: "a@example.com" is not "anna@example.com". */
function fieldFits(
  state: MatcherState,
  field: string,
  actual: string | undefined,
  expected: unknown,
): boolean {
  if (typeof expected !== "string" || actual === undefined) return fits(state, actual, expected);
  if (!addressFields.some((name) => name === field)) return actual.includes(expected);
  return [actual, ...actual.split(/[\s,<>]+/)].some(
    (address) => address.toLowerCase() === expected.toLowerCase(),
  );
}

export function toHaveSentMail(
  this: MatcherState,
  app: { mail?: SentMail[] },
  pattern: MailPattern = {},
  { count }: { count?: number } = {},
): Verdict {
  const stray = Object.keys(pattern).find((key) => !mailFields.some((name) => name === key));
  if (!Array.isArray(app?.mail) || stray !== undefined) {
    const problem =
      stray === undefined
        ? "give expect() the result of testSystem."
        : `a mail has no "${stray}".${didYouMean(stray, mailFields)}`;
    throw new BothyError("E_MATCHER_MISUSED", `toHaveSentMail: ${problem}`);
  }
  return searchVerdict(this, {
    wanted: `mail with ${this.utils.stringify(pattern, 3, { min: true })}`,
    count,
    items: app.mail,
    differs: (mail) =>
      mailFields.filter(
        (field) => field in pattern && !fieldFits(this, field, mail[field], pattern[field]),
      ),
    show: (mail, keys) =>
      mailFields
        .filter((field) => ["to", "subject", "text", ...keys].includes(field))
        .map((field) => `${field}: ${JSON.stringify(clipped(mail[field] ?? "", 400))}`)
        .join(", "),
    whenEmpty: " Mail from a job or a listener is sent by `await app.settle()`.",
  });
}
