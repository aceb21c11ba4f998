function plainJson(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Set || value instanceof Map ? [...value] : value;
}

/** JSON in which the sets and bigints of documents survive, as arrays and strings. */
export function toJson(data: unknown): string {
  // A replacer makes stringify several times slower, so it is kept for output that shows signs of needing one.
  try {
    const text = JSON.stringify(data) ?? "null";
    if (!text.includes("{}")) return text;
  } catch {}
  return JSON.stringify(data, plainJson);
}
