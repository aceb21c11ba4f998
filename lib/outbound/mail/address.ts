/** One sender or recipient. */
export interface Address {
  email: string;
  name?: string;
}

// None of what could end a header, or make one address into two.
const part = String.raw`[^\s\p{Cc}<>@,;:"()[\]\\]+`;
const bare = new RegExp(`^${part}@${part}$`, "u");
const longestAddress = 254;

/** Text that is safe in a header: a line break in a user's text becomes a space. */
export const oneLine = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029]+/gu, " ").trim();

/** Reads `a@example.com` or `Name <a@example.com>`. Anything else, a list included, gives undefined. */
export function parseAddress(given: string): Address | undefined {
  const text = given.trim();
  const open = text.endsWith(">") ? text.lastIndexOf("<") : -1;
  const email = open < 0 ? text : text.slice(open + 1, -1);
  if (email.length > longestAddress || !bare.test(email)) return undefined;
  const name = oneLine(text.slice(0, Math.max(open, 0))).replace(/^"(.*)"$/, "$1");
  return name ? { email, name } : { email };
}

export function formatAddress({ email, name }: Address): string {
  if (!name) return email;
  return /^[\p{L}\p{N} '-]+$/u.test(name)
    ? `${name} <${email}>`
    : `"${name.replace(/["\\]/g, "\\$&")}" <${email}>`;
}
