/** Changes each value of a row in place, whether the row is a list or an object. */
export function changeValues(
  row: object,
  change: (value: unknown, key: string | number) => unknown,
): void {
  const values = row as Record<string | number, unknown>;
  for (const key of Array.isArray(row) ? row.keys() : Object.keys(row)) {
    values[key] = change(values[key], key);
  }
}
