// Points what a handler threw at the fields that were sent: a `formError` at its row, and an
// E_TX_UNIQUE at the values that are taken.

import { isDeepStrictEqual } from "node:util";
import { valuesOfClash } from "../../db/queries/clashes.ts";
import { BothyError } from "../../schema/error.ts";
import type { Clash, DetailsByCode } from "../../schema/error-details.ts";
import { isPlainObject } from "../../schema/objects.ts";
import type { Problem } from "../../schema/problem.ts";
import { pathAsSent } from "../../schema/sent-indexes.ts";
import { formError, inputError, messagesFor, type RefusalDetails } from "./input-errors.ts";
import type { RequestCtx } from "./request-ctx.ts";

/** A form or a body that has passed one schema. */
export interface AcceptedInput {
  source: "form" | "body";
  /** What the schema was given. */
  sent: unknown;
  /** What the schema made of it. */
  value: unknown;
}

/** An object within an input. */
interface InputPart {
  path: PropertyKey[];
  object: Record<string, unknown>;
}

const mostLevels = 32;
const mostProblems = 100;

/** Yields each object in a checked value, outermost first. `sent` is the same part as it came. */
function* partsWith(
  fields: string[],
  value: unknown,
  sent: unknown,
  path: PropertyKey[],
): Generator<InputPart> {
  if (path.length > mostLevels || typeof sent !== "object" || sent === null) return;
  if (isPlainObject(value)) {
    // A field that a transform added, or that the schema dropped, is not one of the input's.
    const own = fields.filter((name) => Object.hasOwn(value, name) && Object.hasOwn(sent, name));
    if (own.length > 0) yield { path, object: Object.fromEntries(own.map((n) => [n, value[n]])) };
  } else if (!Array.isArray(value)) {
    return;
  }
  for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    if (typeof child === "object")
      yield* partsWith(fields, child, Object(sent)[key], [...path, key]);
  }
}

/** A document's own rules may have trimmed a text, or changed its case. */
const tidied = (value: unknown): unknown =>
  typeof value === "string" ? value.trim().toLowerCase() : value;

const isSameValue = (sent: unknown, taken: unknown): boolean =>
  isDeepStrictEqual(tidied(sent), tidied(taken));

const lettersOf = (text: string): string =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");

/** Whether a handler could have made one value from the other, as "my-cafe" from "My Café". */
function mayBeMadeFrom(sent: unknown, taken: unknown): boolean {
  if (typeof sent !== "string" || typeof taken !== "string") return true;
  const [left, right] = [lettersOf(sent), lettersOf(taken)];
  return left.includes(right) || right.includes(left);
}

/**
 * Returns the parts of an input that a clash is about. A name may occur in several, as in rows, or
 * be that of a field which the handler filled in itself. The values tell.
 */
function clashingParts(clash: Clash, { value, sent }: AcceptedInput): InputPart[] {
  const parts = [...partsWith(clash.fields, value, sent, [])];
  const taken = valuesOfClash(clash);
  const partsWhere = (fits: typeof isSameValue): InputPart[] =>
    parts.filter(({ object }) =>
      Object.keys(object).every((name) => fits(object[name], taken?.[name])),
    );

  const same = partsWhere(isSameValue);
  if (same.length > 0) return same;
  // Of several that are only alike, no row can be singled out.
  const alike = partsWhere(mayBeMadeFrom);
  const isRow = ({ path }: InputPart): boolean => path.some((key) => typeof key === "number");
  return alike.length === 1 ? alike : alike.filter((part) => !isRow(part)).slice(0, 1);
}

function takenProblems(clashes: Clash[], input: AcceptedInput): Problem[] {
  const problems = new Map<string, Problem>();
  for (const clash of clashes) {
    for (const { path: parent, object } of clashingParts(clash, input)) {
      const entries = Object.entries(object);
      const message = `This ${entries.length > 1 ? "combination " : ""}is already taken.`;
      for (const [name, value] of entries) {
        const path = pathAsSent(input.sent, [...parent, name]);
        const key = path.join(".");
        if (problems.has(key)) continue;
        // As a named refinement, it can be reworded by `messages.rules.unique`.
        const wording = { rule: "unique", message, custom: true, params: { code: "custom" } };
        problems.set(key, { path, value, whole: input.value, ...wording });
        if (problems.size === mostProblems) return [...problems.values()];
      }
    }
  }
  return [...problems.values()];
}

/** Returns a clash as the sender's fault, or undefined if it is about no field that they sent. */
function takenError(
  ctx: RequestCtx,
  cause: BothyError,
  details: DetailsByCode["E_TX_UNIQUE"],
  inputs: AcceptedInput[],
): BothyError | undefined {
  const source = inputs[0]?.source ?? "form";
  const problems = inputs.flatMap((input) => takenProblems(details.clashes, input));
  if (problems.length === 0) return undefined;

  const refusal = inputError(ctx, source, problems);
  const messages = messagesFor(ctx, problems);
  const lines = Object.entries(messages).map(([name, message]) => `${name}: ${message}`);
  // The code and the details stay, for middleware that catches a clash.
  return new BothyError(cause.code, lines.join("\n"), {
    cause,
    status: refusal.status === 422 ? 422 : 409,
    details: { ...details, errors: refusal.details?.errors, refusal: { source, fields: messages } },
  });
}

/** A handler counts rows as `ctx.form` has them, with the gaps closed. */
function withRowsAsSent(error: BothyError, inputs: AcceptedInput[]): BothyError {
  const { source, fields } = error.details as unknown as RefusalDetails;
  if (source !== "form") return error;

  const nameAsSent = (name: string): string =>
    inputs
      .map(({ sent }) => pathAsSent(sent, name.split(".")).join("."))
      .find((sentName) => sentName !== name) ?? name;
  const renamed = Object.entries(fields).map(([name, message]) => [nameAsSent(name), message]);
  const isSame = isDeepStrictEqual(renamed, Object.entries(fields));
  return isSame ? error : formError(Object.fromEntries(renamed));
}

/** Returns the error to answer with, for one that a handler with these inputs threw. */
export function pointAtInput(ctx: RequestCtx, error: unknown, inputs: AcceptedInput[]): unknown {
  if (!(error instanceof BothyError)) return error;
  if (error.code === "E_INPUT_INVALID" && error.details) return withRowsAsSent(error, inputs);
  if (error.code === "E_TX_UNIQUE") return takenError(ctx, error, error.details, inputs) ?? error;
  return error;
}

/** Returns the messages for a form, if an error is one that sends a form or a query back. */
export function refusalOf(error: unknown): RefusalDetails | undefined {
  if (!(error instanceof BothyError)) return undefined;
  if (error.code === "E_TX_UNIQUE") return error.details.refusal as RefusalDetails | undefined;
  return error.code === "E_INPUT_INVALID"
    ? (error.details as RefusalDetails | undefined)
    : undefined;
}
