// Finds the password in a URL such as "postgres://app:hunter2@db/app", to keep it out of output.

/** Captures what comes before the password, then the password, which may itself hold an "@". */
const urlWithPassword = (scheme: string): RegExp => new RegExp(`^(${scheme}://[^/:@]*:)(.+)@`, "i");

const withAnyScheme = urlWithPassword("[a-z][\\w+.-]*");
/** For text that may come from a request: the bound limits the search for the end of a scheme. */
const withShortScheme = urlWithPassword("[a-z][\\w+.-]{0,20}");

/** The password in a setting that is a URL, or undefined if there is none. */
export const passwordInUrl = (text: string): string | undefined => withAnyScheme.exec(text)?.[2];

/** Any text, with "[secret]" in place of the password if the text is a URL that has one. */
export const maskPasswordInUrl = (text: string): string =>
  text.replace(withShortScheme, "$1[secret]@");
