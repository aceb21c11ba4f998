import type { MatcherState } from "vitest";
import { BothyError } from "../schema/error.ts";
import { clipped, fits, type Verdict } from "./matchers-compare.ts";

type Given = Response | Promise<Response>;

const entities: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  "#39": "'",
  nbsp: " ",
};
const inline = /^<\/?(a|abbr|b|code|em|i|mark|s|small|span|strong|sub|sup|time|u)[\s>]/i;

/** What a person would read in some HTML, on one line. */
const readable = (html: string): string =>
  html
    .replace(/<(script|style|template)\b[\s\S]*?<\/\1>|<!--[\s\S]*?-->/gi, "")
    .replace(/<[^>]*>/g, (tag) => (inline.test(tag) ? "" : " "))
    .replace(/&(#?\w+);/g, (entity, name) => entities[name] ?? entity)
    .replace(/\s+/g, " ")
    .trim();

/** Reads a copy of the body, so that the test can still read it, and words a verdict with what was there. */
async function look(state: MatcherState, given: Given, needsBody: boolean) {
  const response = await given;
  if (typeof response?.clone !== "function")
    throw new BothyError("E_MATCHER_MISUSED", "Give expect() a Response.");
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
    return type.includes("html") ? readable(body) : body;
  };
  const verdict = async (pass: boolean, wanted: string): Promise<Verdict> => {
    const body = pass === Boolean(state.isNot) ? clipped(await text(), 2000) : "";
    const head = `${status}${location === null ? "" : ` to ${location}`}, ${type}`;
    return {
      pass,
      message: () =>
        `Expected the response ${state.isNot ? "not " : ""}to ${wanted}. It was ${head}:\n${body}`,
    };
  };
  return { response, location, text, verdict };
}

export async function toHaveStatus(
  this: MatcherState,
  given: Given,
  status: number,
): Promise<Verdict> {
  const { response, verdict } = await look(this, given, false);
  return verdict(response.status === status, `have status ${status}`);
}

export async function toRedirectTo(
  this: MatcherState,
  given: Given,
  target: string | RegExp,
): Promise<Verdict> {
  const { response, location, verdict } = await look(this, given, false);
  const redirects = response.headers.has("hx-redirect") || Math.floor(response.status / 100) === 3;
  return verdict(redirects && fits(this, location, target), `redirect to ${target}`);
}

export async function toShowText(
  this: MatcherState,
  given: Given,
  wanted: string | RegExp,
): Promise<Verdict> {
  const { text, verdict } = await look(this, given, true);
  const shown = await text();
  const pass = typeof wanted === "string" ? shown.includes(wanted) : fits(this, shown, wanted);
  return verdict(pass, `show ${this.utils.stringify(wanted)}`);
}

export async function toHaveJson(
  this: MatcherState,
  given: Given,
  expected: unknown,
): Promise<Verdict> {
  const { response, verdict } = await look(this, given, true);
  const actual = await response
    .clone()
    .json()
    .catch(() => undefined);
  const pass = actual !== undefined && fits(this, actual, expected);
  return verdict(pass, `have JSON like ${this.utils.stringify(expected, 10, { min: true })}`);
}
