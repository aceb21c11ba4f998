// Points what a handler threw at the fields that were sent: a `formError` at its row, an
// E_TX_UNIQUE at the values that are taken, and an E_TX_INVALID at a file that had to stay.

import { isDeepStrictEqual } from "node:util";
import { valuesOfClash } from "../../db/queries/clashes.ts";
import { isFileField } from "../../schema/attachment-note.ts";
import { BothyError } from "../../schema/error.ts";
import type { Clash, DetailsByCode } from "../../schema/error-details.ts";
import { isPlainObject } from "../../schema/objects.ts";
import type { Problem, PublicProblem } from "../../schema/problem.ts";
import { schemasAt } from "../../schema/structure.ts";
import { formError, inputError, messagesFor, type RefusalDetails } from "./input-errors.ts";
import type { RequestCtx } from "./request-ctx.ts";
import { type AcceptedInput, isSameOnceTidied, sentPathOf } from "./sent-rows.ts";

/** An object within an input. */
interface InputPart {
  path: PropertyKey[];
  object: Record<string, unknown>;
}

const mostLevels = 32;
const mostProblems = 100;
const oneIsTaken = "One of these is already taken.";

/** Returns the objects of an input that have any of these fields, each with only those. */
function partsWith(fields: string[], input: AcceptedInput): InputPart[] {
  const parts: InputPart[] = [];
  const isDeclared = (path: PropertyKey[]): boolean =>
    path.reduce(schemasAt, [input.schema]).length > 0;

  function visit(value: unknown, sent: unknown, path: PropertyKey[]): void {
    if (path.length > mostLevels) return;
    if (isPlainObject(value)) {
      // A field that a transform added, or that the schema dropped, is not one of the input's.
      const own = fields
        .filter((name) => Object.hasOwn(value, name))
        .filter((name) => Object.hasOwn(Object(sent), name) || isDeclared([...path, name]));
      const object = Object.fromEntries(own.map((name) => [name, value[name]]));
      if (own.length > 0) parts.push({ path, object });
    } else if (!Array.isArray(value)) {
      return;
    }
    for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      if (typeof child === "object") visit(child, Object(sent)[key], [...path, key]);
    }
  }
  visit(input.value, input.sent, []);
  return parts;
}

/** What a text has in common with a slug of it, as "My Café" with "my-cafe". */
const lettersOf = (value: unknown): unknown =>
  typeof value === "string" ? value.normalize("NFKD").replace(/[^\p{L}\p{N}]/gu, "") : value;

/** Returns the parts that a clash is about, or none if the values do not tell. */
function clashingParts(clash: Clash, parts: InputPart[]): InputPart[] {
  if (parts.length === 1) return parts;
  const taken = valuesOfClash(clash);
  if (!taken) return [];
  const partsWhere = (fits: (sent: unknown, taken: unknown) => boolean): InputPart[] =>
    parts.filter(({ object }) =>
      Object.keys(object).every((name) => fits(object[name], taken[name])),
    );

  for (const fits of [isDeepStrictEqual, isSameOnceTidied]) {
    const same = partsWhere(fits);
    if (same.length > 0) return same;
  }
  const alike = partsWhere((left, right) => isSameOnceTidied(lettersOf(left), lettersOf(right)));
  return alike.length === 1 ? alike : [];
}

/** Returns the path of what holds all these parts: for rows, their list. */
function sharedPath(parts: InputPart[]): PropertyKey[] {
  const first = parts[0]?.path ?? [];
  const end = first.findIndex((key, level) => parts.some(({ path }) => path[level] !== key));
  return end < 0 ? first : first.slice(0, end);
}

/** Yields the path in the checked value, and the message, of each place to blame for a clash. */
function* placesToBlame(clash: Clash, parts: InputPart[]): Generator<[PropertyKey[], string]> {
  const clashing = clashingParts(clash, parts);
  if (clashing.length === 0 && parts.length > 0) yield [sharedPath(parts), oneIsTaken];

  for (const { path, object } of clashing) {
    const names = Object.keys(object);
    const message = `This ${names.length > 1 ? "combination " : ""}is already taken.`;
    for (const name of names) yield [[...path, name], message];
  }
}

function takenProblems(clashes: Clash[], input: AcceptedInput): Problem[] {
  const problems = new Map<string, Problem>();
  const seen = new Set<string>();
  for (const ofOneKey of Map.groupBy(clashes, ({ fields }) => fields.join()).values()) {
    const parts = partsWith(ofOneKey[0]?.fields ?? [], input);
    for (const clash of ofOneKey) {
      for (const [place, text] of placesToBlame(clash, parts)) {
        if (seen.has(place.join("."))) continue;
        seen.add(place.join("."));

        const path = sentPathOf(input, place);
        const message = path.length < place.length ? oneIsTaken : text;
        const value = place.reduce((part: unknown, key) => Object(part)[key], input.value);
        // As a named refinement, it can be reworded by `messages.rules.unique`.
        const wording = { rule: "unique", message, custom: true, params: { code: "custom" } };
        problems.set(path.join("."), { path, value, whole: input.value, ...wording });
        if (seen.size === mostProblems) return [...problems.values()];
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

/** A handler counts rows as `ctx.form` has them, which need not be as they were sent. */
function withRowsAsSent(error: BothyError, inputs: AcceptedInput[]): BothyError {
  const { source, fields } = error.details as unknown as RefusalDetails;
  if (source !== "form") return error;

  const nameAsSent = (name: string): string =>
    inputs
      .map((input) => sentPathOf(input, name.split(".")).join("."))
      .find((sentName) => sentName !== name) ?? name;
  const renamed = Object.entries(fields).map(([name, message]) => [nameAsSent(name), message]);
  const isSame = isDeepStrictEqual(renamed, Object.entries(fields));
  return isSame ? error : formError(Object.fromEntries(renamed));
}

/** An edit form makes a required file optional, and so lets through a request to remove it. */
function removalError(
  ctx: RequestCtx,
  writeProblems: PublicProblem[],
  inputs: AcceptedInput[],
): BothyError | undefined {
  const names = writeProblems
    .filter(({ rule }) => rule === "required")
    .map(({ path }) => String(path.at(-1)));
  const wording = {
    rule: "required",
    message: "Required",
    custom: false,
    params: { expected: "file" },
  };
  for (const input of inputs) {
    const problems = partsWith(names, input).flatMap(({ path, object }) =>
      Object.keys(object)
        .filter((name) => object[name] === null)
        .filter((name) => [...path, name].reduce(schemasAt, [input.schema]).some(isFileField))
        .map((name) => ({
          path: sentPathOf(input, [...path, name]),
          value: undefined,
          whole: input.value,
          ...wording,
        })),
    );
    if (problems.length > 0) return inputError(ctx, input.source, problems);
  }
  return undefined;
}

/** Returns the error to answer with, for one that a handler with these inputs threw. */
export function pointAtInput(ctx: RequestCtx, error: unknown, inputs: AcceptedInput[]): unknown {
  if (!(error instanceof BothyError)) return error;
  if (error.code === "E_INPUT_INVALID" && error.details) return withRowsAsSent(error, inputs);
  if (error.code === "E_TX_UNIQUE") return takenError(ctx, error, error.details, inputs) ?? error;
  if (error.code === "E_TX_INVALID" && ctx.exchange.upload) {
    return removalError(ctx, error.details.problems, inputs) ?? error;
  }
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
