// Recognises addresses that would run a script, and the attributes through which they could.

/** What is written in place of such an address. */
export const blockedUrl = "about:blank#blocked";

const htmlNames =
  "href|xlink:href|src|action|formaction|data|poster|cite|background|longdesc|codebase|ping|srcset";
/** htmx evaluates a request's address that starts with "javascript:". */
const htmxNames = "(data-)?hx-(get|post|put|patch|delete|query|action)(:inherited)?";
const namesThatTakeUrls = new RegExp(`^(${htmlNames}|${htmxNames})$`, "i");

/** Whether an attribute's value is an address. */
export const takesUrl = (name: string): boolean => namesThatTakeUrls.test(name);

/** Whether an attribute may hold the values that an SVG animation gives to another attribute. */
export const takesAnimationValues = (name: string): boolean => /^(from|to|by|values)$/i.test(name);

/** Whether the props are those of an SVG animation of an address, such as a link's. */
export const animatesUrl = (props: Record<string, unknown>): boolean =>
  Object.entries(props).some(
    ([name, value]) => name.toLowerCase() === "attributename" && takesUrl(String(value).trim()),
  );

/** Whether a URL is a script. Browsers ignore control characters and spaces in a scheme. */
export const runsScript = (url: string): boolean =>
  url.includes(":") && /^(javascript|vbscript):/i.test(url.replace(/[\p{Cc}\s]/gu, ""));

/** The only named references that stand for a character of a script's scheme, or one ignored. */
const namedCharacters: Record<string, string> = { colon: ":", Tab: "\t", NewLine: "\n" };
const characterReference = /&#[xX]([\da-fA-F]+);?|&#(\d+);?|&(colon|Tab|NewLine);/g;
const lastAsciiCode = 127;

/** An attribute's HTML as a browser reads it, as far as that can make it a script's address. */
export const withReferencesRead = (html: string): string =>
  html.replace(characterReference, (reference, hex?: string, decimal?: string, name?: string) => {
    if (name) return namedCharacters[name] ?? reference;
    const code = hex ? Number.parseInt(hex, 16) : Number(decimal);
    return code <= lastAsciiCode ? String.fromCharCode(code) : reference;
  });
