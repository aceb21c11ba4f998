import type { Schema } from "./structure.ts";

interface Issue {
  code?: string;
  path?: PropertyKey[];
}

/** The distance of a value that is not even of the right type. */
export const wrongType = 1e9;

/** How far a value is from a schema. A wrong literal weighs much, since it usually marks another option of a union. */
export function distance(issues: readonly Issue[]): number {
  let sum = 0;
  for (const { code, path } of issues) {
    if (!path?.length && (code === "invalid_type" || code === "invalid_value")) return wrongType;
    sum += code === "invalid_value" ? 100 : 1;
  }
  return sum;
}

/** How far a value is from a schema, where 0 fits. Async rules are not waited for, and count as met. */
export function distanceFrom(schema: Schema, value: unknown): number {
  try {
    const result = schema._zod.run({ value, issues: [] }, {});
    if (!(result instanceof Promise)) return distance(result.issues);
    result.catch(() => {});
  } catch {
    // An async transform, or a rule that throws. The real check runs it again and reports it.
  }
  return 0;
}

/** The attempt for the first option of a union that fits, or else for the closest. */
export function closest<T>(
  options: readonly Schema[],
  attempt: (option: Schema) => [T, number],
): T | undefined {
  let best: [T, number] | undefined;
  for (const option of options) {
    const tried = attempt(option);
    if (tried[1] === 0) return tried[0];
    if (!best || tried[1] < best[1]) best = tried;
  }
  return best?.[0];
}
