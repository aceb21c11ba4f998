import { z } from "zod";
import { BothyError, type BothyErrorOptions } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { previewAt } from "../../schema/preview.ts";
import {
  type Problem,
  publicProblems,
  reportable,
  shortKey,
  summarize,
} from "../../schema/problem.ts";
import { type DocInfo, infoOf } from "../documents/doc-info.ts";
import type { DocOp } from "./op.ts";

// The errors of `submitTx`. Each starts by naming the operation, and never shows a secret field.

/** An operation, with its place in the list that `submitTx` was given. */
export interface PlacedOp {
  op: DocOp;
  index: number;
}

const mostProblemsShown = 5;

/** A value for a message, masked and cut short. `fieldName` is the field that holds it, if any. */
export const showValue = (info: DocInfo, fieldName: string | undefined, value: unknown): string =>
  previewAt(info.schema, fieldName === undefined ? [] : [fieldName], value);

/** Some fields for a message, as in `{ email: "a@example.com" }`. */
export const showFields = (
  info: DocInfo,
  names: string[],
  values: Record<string, unknown>,
): string =>
  `{ ${names.map((name) => `${name}: ${showValue(info, name, values[name])}`).join(", ")} }`;

/** Says that the values of each of some unique keys are taken. */
export function takenText(info: DocInfo, keys: Record<string, unknown>[]): string {
  const shown = keys.map((values) => showFields(info, Object.keys(values), values));
  return `another ${info.name} has ${shown.join(" and ")}, which must be unique.`;
}

/** An operation as it was written, without its fields: `op.update(user, "0193…")`. */
function showOp(info: DocInfo, { kind, key }: DocOp): string {
  if (kind === "put") return `op.put(${info.name})`;
  const shownKey = isObject(key)
    ? showFields(info, Object.keys(key), key)
    : showValue(info, "id", key);
  return `op.${kind}(${info.name}, ${shownKey})`;
}

export function txError(
  code: string,
  { op, index }: PlacedOp,
  problem: string,
  options: BothyErrorOptions = {},
): BothyError {
  const info = infoOf(op.table);
  const place = index > 0 ? ` at ops[${index}]` : "";
  return new BothyError(code, `${showOp(info, op)}${place}: ${problem}`, {
    // The message names the operation and the document, which are not for a visitor to see.
    publicMessage: "The change could not be saved.",
    ...options,
    details: { index, op: op.kind, table: info.name, ...options.details },
  });
}

type FieldProblem = Pick<Problem, "path" | "value" | "rule" | "message">;

function showProblem(info: DocInfo, { path, value, rule, message }: FieldProblem): string {
  if (rule === "unknown_key") return message;
  if (path.length === 0) return `${message} (${rule})`;
  const shown = value === undefined ? "missing" : previewAt(info.schema, path, value);
  return `"${z.core.toDotPath(path)}" is ${shown}: ${message} (${rule})`;
}

/** The error for a document that breaks its schema. */
export function invalidError(
  placed: PlacedOp,
  problems: FieldProblem[],
  status?: number,
): BothyError {
  const info = infoOf(placed.op.table);
  const lines = reportable(problems.slice(0, mostProblemsShown)).map((problem) =>
    showProblem(info, problem),
  );
  if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
  return txError("E_TX_INVALID", placed, lines.join("; "), {
    status,
    publicMessage: summarize(problems),
    details: { problems: publicProblems(problems as Problem[]) },
  });
}

export function unknownKeyError(placed: PlacedOp, path: string[], hint = ""): BothyError {
  const docName = infoOf(placed.op.table).name;
  const message = `${JSON.stringify(path.map(shortKey).join("."))} is not a field of ${docName}.${hint}`;
  return invalidError(placed, [{ path, value: undefined, rule: "unknown_key", message }]);
}
