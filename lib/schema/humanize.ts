// Words problems for end users, in their language. The app's messages come first, and those of
// default-messages.ts last.

import type * as z from "zod/v4/core";
import { defaultMessage } from "./default-messages.ts";
import { ownValue } from "./objects.ts";
import { type Problem, shortKey } from "./problem.ts";

/**
 * Text, in which `{maximum}` and the like stand for the problem's `params`; or a function, which
 * may decline by returning undefined.
 */
type MessageTemplate = string | ((problem: Problem) => string | undefined);

/** The messages of one language. */
interface Wording {
  /**
   * By field name ("address.street", or "items.*.name" for any index): one message, or one for
   * each rule.
   */
  fields?: Record<string, MessageTemplate | Record<string, MessageTemplate>>;
  /** By rule, such as "required", "too_big" or "email". */
  rules?: Record<string, MessageTemplate>;
  /** One of Zod's translations, such as `z.locales.de()`, for all other problems. */
  fallback?: { localeError: z.$ZodErrorMap };
}

/**
 * Replacements for the messages that end users see. A field's message wins over one written in the
 * schema, which wins over a rule's.
 *
 * @example { rules: { required: "We need this." }, locales: { de: { fallback: z.locales.de() } } }
 */
export interface Messages extends Wording {
  /** Other languages, by tag. "de" also serves "de-AT". */
  locales?: Record<string, Wording>;
  /** The language of the messages outside `locales`. Default "en". */
  defaultLocale?: string;
  /** The languages wanted: a tag, a list with the best first, or an Accept-Language header. */
  locale?: string | readonly string[];
}

/**
 * Messages in the shape of the data. A part that has both messages of its own and bad parts below
 * it keeps its own under "".
 */
export type Humanized = string[] | { [key: string]: Humanized };

/** Language tags, best first, each followed by its language: "de-AT" is "de-at" and then "de". */
function wantedTags(locale: string | readonly string[]): string[] {
  // Each item is a tag with an optional weight, such as "de-AT;q=0.8".
  const items = typeof locale === "string" ? locale.split(",") : locale;
  return items
    .map((item) => {
      const [tag = "", quality = "q=1"] = item.toLowerCase().split(";");
      return { tag: tag.trim(), weight: Number(quality.split("=")[1]) };
    })
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight)
    .flatMap(({ tag }) => [tag, tag.split("-")[0] ?? tag]);
}

/** The wordings to ask, in order: the wanted locale's if there is one, then the top-level one. */
function wordingsOf(messages: Messages): Wording[] {
  const { locales = {}, locale = [], defaultLocale = "en" } = messages;
  for (const tag of wantedTags(locale)) {
    for (const [name, wording] of Object.entries(locales)) {
      if (name.toLowerCase() === tag) return [wording, messages];
    }
    if (tag === defaultLocale.toLowerCase()) break;
  }
  return [messages];
}

const fieldName = (path: readonly PropertyKey[]): string =>
  path.map((key) => shortKey(String(key))).join(".");

function fillIn(template: MessageTemplate | undefined, problem: Problem): string | undefined {
  if (typeof template !== "string") return template?.(problem);
  return template.replace(/\{(\w+)\}/g, (placeholder, name) =>
    String(ownValue(problem.params, name) ?? placeholder),
  );
}

/** The message that one wording has for a problem, if any. */
function messageIn({ fields, rules, fallback }: Wording, problem: Problem): string | undefined {
  const { path, rule, params } = problem;
  const anyIndexPath = path.map((key) => (typeof key === "number" ? "*" : key));
  const field =
    fields && (ownValue(fields, fieldName(path)) ?? ownValue(fields, fieldName(anyIndexPath)));
  const byField = fillIn(typeof field === "object" ? ownValue(field, rule) : field, problem);
  if (byField !== undefined) return byField;

  // A message written in the schema stands, unless its refinement was named so as to be translated.
  if (problem.custom) {
    const isNamedRefinement = params.code === "custom" && rule !== "custom";
    return isNamedRefinement ? fillIn(ownValue(rules, rule), problem) : undefined;
  }

  const byRule = fillIn(ownValue(rules, rule), problem);
  if (byRule !== undefined) return byRule;

  const translated = fallback?.localeError({ ...params, input: problem.value } as z.$ZodRawIssue);
  return typeof translated === "string" ? translated : translated?.message;
}

function messageFor(problem: Problem, wordings: Wording[]): string {
  for (const wording of wordings) {
    const message = messageIn(wording, problem);
    if (message !== undefined) return message;
  }
  return problem.custom ? problem.message : defaultMessage(problem);
}

/** The same problems, each with its message for end users. */
export function withReadableMessages(problems: readonly Problem[], messages: Messages): Problem[] {
  const wordings = wordingsOf(messages);
  return problems.map((problem) => ({ ...problem, message: messageFor(problem, wordings) }));
}

interface MessageAtPath {
  path: PropertyKey[];
  message: string;
}

/** Arranges messages by their paths, whose first `depth` keys are the same for all of them. */
function nest(messages: MessageAtPath[], depth: number): Humanized {
  const ownMessages = new Set<string>();
  const byKey = new Map<string, MessageAtPath[]>();
  for (const item of messages) {
    const key = item.path[depth];
    if (key === undefined) ownMessages.add(item.message);
    else byKey.set(String(key), [...(byKey.get(String(key)) ?? []), item]);
  }
  if (byKey.size === 0 && ownMessages.size > 0) return [...ownMessages];

  const entries = [...byKey].map(([key, group]) => [key, nest(group, depth + 1)]);
  if (ownMessages.size > 0) entries.unshift(["", [...ownMessages]]);
  return Object.fromEntries(entries);
}

/**
 * Messages for end users, in the shape of the data.
 *
 * @example
 * humanize(explain(person, value)); // { address: { street: ["This field is required."] } }
 */
export function humanize(problems: readonly Problem[], messages: Messages = {}): Humanized {
  return nest(withReadableMessages(problems, messages), 0);
}

/**
 * The first message for each field, by its name in a form: "address.street", "items.0.name", and ""
 * for the whole. A list of plain values is often one control, so "tags" also gets the message
 * of "tags.2".
 */
export function fieldMessages(
  problems: readonly Problem[],
  messages: Messages = {},
): Record<string, string> {
  const wordings = wordingsOf(messages);
  const byName: Record<string, string> = Object.create(null);
  for (const problem of problems) {
    const message = messageFor(problem, wordings);
    byName[fieldName(problem.path)] ??= message;
    if (typeof problem.path.at(-1) === "number") {
      byName[fieldName(problem.path.slice(0, -1))] ??= message;
    }
  }
  return byName;
}
