import type { z } from "zod";

/** One thing that is wrong with a value. */
export interface Problem {
  path: PropertyKey[];
  /** The part of the value at `path`. */
  value: unknown;
  /** The whole value. */
  whole: unknown;
  rule: string;
  message: string;
}

export type Checked<T> = { ok: true; value: T } | { ok: false; problems: Problem[] };

const at = (whole: unknown, path: PropertyKey[]): unknown =>
  path.reduce((value, key) => (value as Record<PropertyKey, unknown> | undefined)?.[key], whole);

/** Parses a value: the result, or what is wrong with it. */
export function check<S extends z.ZodType>(schema: S, whole: unknown): Checked<z.output<S>> {
  const result = schema.safeParse(whole);
  if (result.success) return { ok: true, value: result.data };
  const problems = result.error.issues.map(({ path, code, message }) => ({
    path,
    value: at(whole, path),
    whole,
    rule: code,
    message,
  }));
  return { ok: false, problems };
}
