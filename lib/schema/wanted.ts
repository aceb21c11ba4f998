// Says what a union or an enum takes.

/** What the options of a union take between them. */
export interface UnionWants {
  /** Types and string formats, by Zod's names, such as "email", or phrases that start "text ". */
  kinds: string[];
  /** The values of literals and enums. */
  values: unknown[];
}

const mostOptionsShown = 20;

const showOption = (value: unknown): string =>
  typeof value === "string" ? JSON.stringify(value) : String(value);

/** Each value as it is written. A long list ends with the number that it leaves out. */
export function showOptions(values: readonly unknown[]): string[] {
  if (values.length <= mostOptionsShown + 1) return values.map(showOption);
  const shown = values.slice(0, mostOptionsShown).map(showOption);
  return [...shown, `one of ${values.length - shown.length} others`];
}

/** "a", "a or b", "a, b or c". */
export const eitherOf = (items: readonly string[]): string =>
  items.length > 1 ? `${items.slice(0, -1).join(", ")} or ${items.at(-1)}` : (items[0] ?? "");
