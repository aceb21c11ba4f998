/** What a person is told for each way that signing in can fail. */
export const reasons = {
  "address-invalid": "That does not look like an email address. Check it and try again.",
  "address-refused": "That address cannot be used here. Try another.",
  "address-mismatch":
    "This link was sent to a different address. Type the one that the mail came to.",
  "rate-limited":
    "Too many sign-in mails have been asked for. Use one that has already come, or wait.",
  "captcha-failed":
    "The check for robots did not pass. Make sure that JavaScript is on, and try again.",
  "captcha-unavailable":
    "The check for robots is not working just now. Try again in a few minutes.",
  "mail-failed": "We could not send the mail. Check the address, and try again in a few minutes.",
  "code-malformed": "The code is six digits. Check the mail and type it again.",
  "code-wrong": "That code is not right. Check the mail and type it again.",
  "code-tries": "That was too many wrong codes. Use the link in the mail, or ask for a new one.",
  "code-expired":
    "That code is used, more than ten minutes old, or was asked for in another browser. " +
    "Use the link in the mail, or ask for a new one.",
  "link-invalid": "That link is not valid. Check that you opened all of it, or ask for a new one.",
  "link-expired": "That link is more than an hour old. Ask for a new one.",
  "link-used": "That link or its code has been used already. Ask for a new one.",
};

/** Why a step in signing in failed, for pages that word it themselves. */
export type SignInReason = keyof typeof reasons;
