// The matchers for a response, which matchers.ts declares and describes.

import type { MatcherState } from "vitest";
import { BothyError } from "../schema/error.ts";
import type { MaybePromise } from "../schema/maybe-promise.ts";
import { clipped, fits, type Verdict } from "./matchers-compare.ts";

const charactersByEntity: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  "#39": "'",
  nbsp: " ",
};
/** Tags within a line of text. Any other tag parts the words on either side of it. */
const inlineTag = /^<\/?(a|abbr|b|code|em|i|mark|s|small|span|strong|sub|sup|time|u)[\s>]/i;
const unseenContent = /<(script|style|template)\b[\s\S]*?<\/\1>|<!--[\s\S]*?-->/gi;

/** What a person would read in some HTML, on one line. */
const readableText = (html: string): string =>
  html
    .replace(unseenContent, "")
    .replace(/<[^>]*>/g, (tag) => (inlineTag.test(tag) ? "" : " "))
    .replace(/&(#?\w+);/g, (entity, name) => charactersByEntity[name] ?? entity)
    .replace(/\s+/g, " ")
    .trim();

/** In characters. */
const longestBodyShown = 2000;

/**
 * Awaits the response. Returns it with its redirect's `location`, a `text` that reads a copy of the
 * body so that the test can still read it, and a `verdict` that says what the response held.
 */
async function examine(
  state: MatcherState,
  subject: MaybePromise<Response>,
  { needsBody }: { needsBody: boolean },
) {
  const response = await subject;
  if (typeof response?.clone !== "function") {
    throw new BothyError("E_MATCHER_MISUSED", "Give expect() a Response.");
  }
  if (response.bodyUsed && needsBody) {
    throw new BothyError(
      "E_MATCHER_MISUSED",
      "The body of this response has been read. Match it before reading it.",
    );
  }

  const { status, headers } = response;
  const location = headers.get("location") ?? headers.get("hx-redirect");
  const type = headers.get("content-type") ?? "no content type";
  const text = async (): Promise<string> => {
    const body = response.bodyUsed ? "(The body has been read.)" : await response.clone().text();
    return type.includes("html") ? readableText(body) : body;
  };
  const verdict = async (pass: boolean, wanted: string): Promise<Verdict> => {
    // The body is read only for a failure, since it may be a stream that never ends.
    const fails = pass === Boolean(state.isNot);
    const body = fails ? clipped(await text(), longestBodyShown) : "";
    const summary = `${status}${location === null ? "" : ` to ${location}`}, ${type}`;
    const expectation = `Expected the response ${state.isNot ? "not " : ""}to ${wanted}.`;
    return { pass, message: () => `${expectation} It was ${summary}:\n${body}` };
  };
  return { response, location, text, verdict };
}

export async function toHaveStatus(
  this: MatcherState,
  subject: MaybePromise<Response>,
  status: number,
): Promise<Verdict> {
  const { response, verdict } = await examine(this, subject, { needsBody: false });
  return verdict(response.status === status, `have status ${status}`);
}

export async function toRedirectTo(
  this: MatcherState,
  subject: MaybePromise<Response>,
  target: string | RegExp,
): Promise<Verdict> {
  const { response, location, verdict } = await examine(this, subject, { needsBody: false });
  const redirects = response.headers.has("hx-redirect") || Math.floor(response.status / 100) === 3;
  return verdict(redirects && fits(this, location, target), `redirect to ${target}`);
}

export async function toShowText(
  this: MatcherState,
  subject: MaybePromise<Response>,
  wanted: string | RegExp,
): Promise<Verdict> {
  const { text, verdict } = await examine(this, subject, { needsBody: true });
  const shown = await text();
  const pass = typeof wanted === "string" ? shown.includes(wanted) : fits(this, shown, wanted);
  return verdict(pass, `show ${this.utils.stringify(wanted)}`);
}

export async function toHaveJson(
  this: MatcherState,
  subject: MaybePromise<Response>,
  expected: unknown,
): Promise<Verdict> {
  const { response, verdict } = await examine(this, subject, { needsBody: true });
  const actual = await response
    .clone()
    .json()
    .catch(() => undefined);
  const pass = actual !== undefined && fits(this, actual, expected);
  return verdict(pass, `have JSON like ${this.utils.stringify(expected, 10, { min: true })}`);
}
