// Reads and writes mail addresses. They often come from users, so nothing that is accepted here can
// add a header or a recipient.

import { domainToASCII } from "node:url";

/** One sender or recipient. */
export interface Address {
  email: string;
  name?: string;
}

/** Either side of the "@". It holds nothing that could end a header, or make one address two. */
const emailHalf = String.raw`[^\s\p{Cc}<>@,;:"()[\]\\]+`;
const bareEmail = new RegExp(`^${emailHalf}@${emailHalf}$`, "u");
/** SMTP's limit. */
export const maxEmailLength = 254;

/** Control characters, and Unicode's line and paragraph separators. */
const lineBreaking = /[\p{Cc}\u2028\u2029]+/gu;
const inQuotes = /^"(.*)"$/;
/** A name that needs no quotes: letters, digits, spaces, apostrophes and hyphens. */
const plainName = /^[\p{L}\p{N} '-]+$/u;

/** Returns text that is safe in a header: each line break becomes a space. */
export const oneLine = (text: string): string => text.replace(lineBreaking, " ").trim();

/** Letters of any script, and no ASCII sign that a URL's host would decode or end at, as % or /. */
const domainCharacters = /^[a-zA-Z\d.\P{ASCII}-]+$/u;

/**
 * Returns an address with an international domain in punycode, which is how mail travels:
 * "a@bücher.example" is "a@xn--bcher-kva.example". Any other text is returned as it is.
 */
export function withAsciiDomain(email: string): string {
  const domainStart = email.lastIndexOf("@") + 1;
  const domain = email.slice(domainStart);
  if (!/\P{ASCII}/u.test(domain) || !domainCharacters.test(domain)) return email;
  return email.slice(0, domainStart) + (domainToASCII(domain) || domain);
}

/** Returns the one spelling that all ways of writing an address share. */
export const comparableEmail = (email: string): string => withAsciiDomain(email).toLowerCase();

/**
 * Reads `a@example.com` or `Name <a@example.com>`. Returns undefined for anything else, a list of
 * addresses included.
 */
export function parseAddress(input: string): Address | undefined {
  const text = input.trim();
  const bracketIndex = text.endsWith(">") ? text.lastIndexOf("<") : -1;
  const hasBrackets = bracketIndex >= 0;

  const email = hasBrackets ? text.slice(bracketIndex + 1, -1) : text;
  if (email.length > maxEmailLength || !bareEmail.test(email)) return undefined;

  const name = hasBrackets ? oneLine(text.slice(0, bracketIndex)).replace(inQuotes, "$1") : "";
  return name ? { email, name } : { email };
}

/** Returns an address as a header has it, with the name in quotes where it needs them. */
export function formatAddress({ email, name }: Address): string {
  if (!name) return email;
  if (plainName.test(name)) return `${name} <${email}>`;

  const escapedName = name.replace(/["\\]/g, "\\$&");
  return `"${escapedName}" <${email}>`;
}
