import { inspect } from "node:util";
import { z } from "zod";
import { BothyError, type BothyErrorOptions } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { type Problem, publicProblems } from "../../schema/problem.ts";
import { type DocInfo, infoOf } from "../documents/doc.ts";
import type { DocOp } from "./op.ts";

const brief = {
  depth: 2,
  maxArrayLength: 10,
  maxStringLength: 80,
  breakLength: Number.POSITIVE_INFINITY,
};

/** A field's value for a message. */
export function show(info: DocInfo, field: PropertyKey | undefined, value: unknown): string {
  if (value !== undefined && info.fieldsByName.get(String(field))?.secret) return "[secret]";
  if (typeof value !== "string") return inspect(value, brief);
  return JSON.stringify(
    value.length > brief.maxStringLength ? `${value.slice(0, brief.maxStringLength)}…` : value,
  );
}

export const showFields = (
  info: DocInfo,
  names: string[],
  values: Record<string, unknown>,
): string => `{ ${names.map((name) => `${name}: ${show(info, name, values[name])}`).join(", ")} }`;

/** An operation with its place in the transaction. */
export interface PlacedOp {
  op: DocOp;
  index: number;
}

/** An error that starts by naming the operation as it was written. */
export function txError(
  code: string,
  { op, index }: PlacedOp,
  problem: string,
  options: BothyErrorOptions = {},
) {
  const info = infoOf(op.table);
  const key = isObject(op.key)
    ? showFields(info, Object.keys(op.key), op.key)
    : show(info, "id", op.key);
  const call = `op.${op.kind}(${info.name}${op.kind === "put" ? "" : `, ${key}`})`;
  return new BothyError(code, `${call}${index > 0 ? ` at ops[${index}]` : ""}: ${problem}`, {
    ...options,
    details: { index, op: op.kind, table: info.name, ...options.details },
  });
}

type Fault = Pick<Problem, "path" | "value" | "rule" | "message">;

export function invalid(step: PlacedOp, faults: Fault[], status?: number): BothyError {
  const info = infoOf(step.op.table);
  const lines = faults.slice(0, 5).map(({ path, value, rule, message }) => {
    if (rule === "unknown_key") return message;
    if (path.length === 0) return `${message} (${rule})`;
    const held = value === undefined ? "missing" : show(info, path[0], value);
    return `"${z.core.toDotPath(path)}" is ${held}: ${message} (${rule})`;
  });
  if (faults.length > lines.length) lines.push(`and ${faults.length - lines.length} more`);
  return txError("E_TX_INVALID", step, lines.join("; "), {
    status,
    details: { problems: publicProblems(faults as Problem[]) },
  });
}

export function unknownKey(step: PlacedOp, path: string[], hint = ""): BothyError {
  const message = `${JSON.stringify(path.join("."))} is not a field of ${infoOf(step.op.table).name}.${hint}`;
  return invalid(step, [{ path, value: undefined, rule: "unknown_key", message }]);
}
