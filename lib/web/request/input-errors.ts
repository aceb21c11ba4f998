// The errors for input that was refused, whether by a route's schema or by its handler.

import { BothyError } from "../../schema/error.ts";
import { fieldMessages, type Messages, withReadableMessages } from "../../schema/humanize.ts";
import { type Problem, publicProblems, reportable, summarize } from "../../schema/problem.ts";
import { httpError } from "../response/handler-results.ts";
import { header, wantsJson } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

/** A part of a request that can have a schema. It names both the route's option and the ctx key. */
export type InputSource = "params" | "headers" | "query" | "form" | "body";

/** The `details` of an E_INPUT_INVALID error, as far as showing a form again needs them. */
export interface RefusalDetails {
  source?: InputSource;
  /** A message for each field at fault. */
  fields: Record<string, string>;
}

const messagesOf = (ctx: RequestCtx): Messages => ({
  locale: header(ctx, "accept-language"),
  ...ctx.messages,
});

/** Returns a message for each field with a problem, in the language that the browser asks for. */
export const messagesFor = (ctx: RequestCtx, problems: Problem[]): Record<string, string> =>
  fieldMessages(reportable(problems), messagesOf(ctx));

const lineForEachField = (fields: Record<string, string>): string =>
  Object.entries(fields)
    .map(([name, message]) => (name ? `${name}: ${message}` : message))
    .join("\n");

/**
 * An error that sends the form back through its route's `onInvalid`, with these messages. It is for
 * checks that a schema cannot make, such as whether a name is taken.
 *
 * @example throw formError({ name: "That name is taken." });
 */
export function formError(fields: Record<string, string>): BothyError {
  const errors = Object.entries(fields).map(([name, message]) => ({
    in: "form",
    path: name ? name.split(".") : [],
    rule: "custom",
    message,
  }));
  return new BothyError("E_INPUT_INVALID", lineForEachField(fields), {
    status: 422,
    details: { fields, errors, source: "form" },
  });
}

/** Returns the error for a part of the request that failed its schema. */
export function inputError(ctx: RequestCtx, source: InputSource, problems: Problem[]): BothyError {
  const isProgram = wantsJson(ctx);
  // To a person, an address with a malformed id is a page that does not exist.
  if (source === "params" && !isProgram) return httpError(404);

  const fields = messagesFor(ctx, problems);
  const readable = withReadableMessages(reportable(problems), messagesOf(ctx));
  const errors = publicProblems(readable).map((problem) => ({ in: source, ...problem }));
  const message = isProgram
    ? `The request's ${source} did not pass its schema: ${summarize(readable)}`
    : lineForEachField(fields);
  const usualStatus = source === "form" && !ctx.exchange.json ? 422 : 400;
  const status = problems.some(({ rule }) => rule === "form_too_big") ? 413 : usualStatus;
  return new BothyError("E_INPUT_INVALID", message, {
    status,
    details: { fields, errors, source },
  });
}
