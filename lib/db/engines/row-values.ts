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

function copyValue(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyValue);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  // Postgres's driver has a class of its own for an interval.
  return Object.setPrototypeOf(structuredClone(value), Object.getPrototypeOf(value));
}

/** A row, whether a list or an object, with nothing in it that the original has. */
export function copyRow<Row extends object>(row: Row): Row {
  if (Array.isArray(row)) return row.map(copyValue) as Row;
  const entries = Object.entries(row).map(([key, value]) => [key, copyValue(value)]);
  return Object.fromEntries(entries);
}
