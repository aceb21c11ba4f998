function replaceUnsupported(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Set || value instanceof Map ? [...value] : value;
}

/** Returns JSON in which sets and maps survive as arrays, and bigints as strings. */
export function toJson(data: unknown): string {
  // A replacer makes stringify several times slower, so the first try goes without.
  try {
    const text = JSON.stringify(data) ?? "null";
    const mayHaveLostASetOrMap = text.includes("{}");
    if (!mayHaveLostASetOrMap) return text;
  } catch {
    // A bigint throws. Any other cause throws again below.
  }
  return JSON.stringify(data, replaceUnsupported);
}
