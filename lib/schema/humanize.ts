import type * as z from "zod/v4/core";
import { inEnglish } from "./default-messages.ts";
import { ownValue } from "./objects.ts";
import type { Problem } from "./problem.ts";

/** Text, in which `{maximum}` and the like stand for the problem's `params`; or a function, which may decline. */
type Message = string | ((problem: Problem) => string | undefined);

/** The messages of one language. */
interface Wording {
  /** By field name ("address.street", or "items.*.name" for any index): one message, or one for each rule. */
  fields?: Record<string, Message | Record<string, Message>>;
  /** By rule, such as "required", "too_big" or "email". */
  rules?: Record<string, Message>;
  /** One of Zod's translations, such as `z.locales.de()`, for all other problems. */
  fallback?: { localeError: z.$ZodErrorMap };
}

/**
 * Replacements for the messages that end users see. A field's message wins over one written in the schema, which
 * wins over a rule's.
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

/** Messages in the shape of the data. A part with messages of its own and bad parts below has its own under "". */
export type Humanized = string[] | { [key: string]: Humanized };

function wantedTags(locale: string | readonly string[]): string[] {
  return (typeof locale === "string" ? locale.split(",") : locale)
    .map((item) => item.toLowerCase().split(";"))
    .map(([tag = "", quality = "q=1"]) => ({
      tag: tag.trim(),
      weight: Number(quality.split("=")[1]),
    }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight)
    .flatMap(({ tag }) => [tag, tag.split("-")[0] ?? tag]);
}

/** The wordings to ask, in order. */
function wordingsOf(messages: Messages): Wording[] {
  const { locales = {}, locale = [], defaultLocale = "en" } = messages;
  for (const tag of wantedTags(locale)) {
    const found = Object.entries(locales).find(([name]) => name.toLowerCase() === tag);
    if (found) return [found[1], messages];
    if (tag === defaultLocale.toLowerCase()) break;
  }
  return [messages];
}

const fieldName = (path: readonly PropertyKey[]): string => path.map(String).join(".");

function say(message: Message | undefined, problem: Problem): string | undefined {
  if (typeof message !== "string") return message?.(problem);
  return message.replace(/\{(\w+)\}/g, (placeholder, name) =>
    String(ownValue(problem.params, name) ?? placeholder),
  );
}

function reworded({ fields, rules, fallback }: Wording, problem: Problem): string | undefined {
  const { path, rule, params } = problem;
  const anyIndex = path.map((key) => (typeof key === "number" ? "*" : key));
  const field = ownValue(fields, fieldName(path)) ?? ownValue(fields, fieldName(anyIndex));
  const byField = say(typeof field === "object" ? ownValue(field, rule) : field, problem);
  if (byField !== undefined) return byField;
  // A refinement is given a rule name so that its message can be translated.
  const named = params.code === "custom" && rule !== "custom";
  const byRule = named || !problem.custom ? say(ownValue(rules, rule), problem) : undefined;
  if (byRule !== undefined || problem.custom) return byRule;
  const translated = fallback?.localeError({ ...params, input: problem.value } as z.$ZodRawIssue);
  return typeof translated === "string" ? translated : translated?.message;
}

function messageFor(problem: Problem, wordings: Wording[]): string {
  for (const wording of wordings) {
    const message = reworded(wording, problem);
    if (message !== undefined) return message;
  }
  return problem.custom ? problem.message : inEnglish(problem);
}

function nest(found: { path: PropertyKey[]; message: string }[], depth: number): Humanized {
  const groups = new Map<string, typeof found>();
  const here = new Set<string>();
  for (const item of found) {
    const key = item.path[depth];
    if (key === undefined) here.add(item.message);
    else groups.set(String(key), [...(groups.get(String(key)) ?? []), item]);
  }
  if (groups.size === 0 && here.size > 0) return [...here];
  const below = [...groups].map(([key, group]) => [key, nest(group, depth + 1)]);
  return Object.fromEntries(here.size > 0 ? [["", [...here]], ...below] : below);
}

/**
 * Messages for end users, in the shape of the data.
 *
 * @example humanize(explain(person, value)); // { address: { street: ["This field is required."] } }
 */
export function humanize(problems: readonly Problem[], messages: Messages = {}): Humanized {
  const wordings = wordingsOf(messages);
  const found = problems.map((problem) => ({
    path: problem.path,
    message: messageFor(problem, wordings),
  }));
  return nest(found, 0);
}

/**
 * The first message for each field, by its name in a form: "address.street", "items.0.name", and "" for the whole.
 * A list of plain values is often one control, so "tags" also gets the message of "tags.2".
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
    if (typeof problem.path.at(-1) === "number")
      byName[fieldName(problem.path.slice(0, -1))] ??= message;
  }
  return byName;
}
