// Finds the password in a URL such as "postgres://app:hunter2@db/app", to keep it out of output.
// The text may come from a request, so each search here takes time in proportion to its length.

/** Captures what comes before the password, then the password. Either may itself hold an "@". */
const urlWithPassword = /^([a-z][\w+.-]*:\/\/[^/:]*:)(.+)@/i;
/** JSON may have a backslash before each slash. */
const beforePassword = /:\\?\/\\?\/[^/:]*:/;
/** A URL that starts a text, up to its last "@". In a sentence, a space follows a colon. */
const leadingUrl = /^(\s*[a-z][\w+.-]*:\/\/(?:[^\s/:[]*:|[^/:[]*:(?!\s)))(.+)@/i;
/** What follows the host in "http://host:8080/a is down, tell ann@example.com". */
const portThenSentence = /^\d{1,5}([/?#,.;][^\s@]*)?\s+[^\s@]+\s/;

/** The password in a setting that is a URL, or undefined if there is none. */
export const passwordInUrl = (text: string): string | undefined => urlWithPassword.exec(text)?.[2];

function maskInWord(word: string): string {
  const found = beforePassword.exec(word);
  if (!found) return word;
  const start = found.index + found[0].length;
  const end = word.lastIndexOf("@");
  return end > start ? `${word.slice(0, start)}[secret]${word.slice(end)}` : word;
}

/**
 * Any text, with "[secret]" in place of the password of each URL in it. A password may hold spaces
 * only in a URL that starts the text. Mask before cutting text short: a cut may remove the "@".
 */
export function maskPasswordInUrl(text: string): string {
  if (!text.includes("@") || !text.includes("/")) return text;
  return text
    .replace(leadingUrl, (url, start: string, password: string) =>
      portThenSentence.test(password) ? url : `${start}[secret]@`,
    )
    .replace(/\S+/g, maskInWord);
}
