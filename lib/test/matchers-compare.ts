import type { MatcherState } from "vitest";
import { isObject, isPlainObject } from "../schema/objects.ts";

export interface Verdict {
  pass: boolean;
  message: () => string;
}

/** As `toMatchObject`: an object may have further keys, at any depth. A RegExp stands for text that it matches. */
export function fits(state: MatcherState, actual: unknown, expected: unknown): boolean {
  if (expected instanceof RegExp && typeof actual === "string") return actual.search(expected) >= 0;
  if (isPlainObject(expected) && !("asymmetricMatch" in expected))
    return isObject(actual) && differences(state, actual, expected).length === 0;
  if (!Array.isArray(expected))
    return state.equals(actual, expected, [...state.customTesters, state.utils.iterableEquality]);
  return (
    Array.isArray(actual) &&
    actual.length === expected.length &&
    expected.every((item, at) => fits(state, actual[at], item))
  );
}

/** The keys of `expected` at which `actual` does not fit. */
export const differences = (
  state: MatcherState,
  actual: Record<string, unknown>,
  expected: Record<string, unknown>,
): string[] => Object.keys(expected).filter((key) => !fits(state, actual[key], expected[key]));

const mostShown = 5;

interface Search<T> {
  /** Such as `user with { … }`. */
  wanted: string;
  count: number | undefined;
  items: T[];
  differs: (item: T) => string[];
  show: (item: T, differs: string[]) => string;
  whenEmpty?: string;
}

/** Passes if some item, or exactly `count` of them, differs in nothing. A failure shows those that differ least. */
export function searchVerdict<T>(
  { isNot }: MatcherState,
  { wanted, count, items, differs, show, whenEmpty = "" }: Search<T>,
): Verdict {
  const compared = items
    .map((item) => ({ item, keys: differs(item) }))
    .sort((a, b) => a.keys.length - b.keys.length);
  const found = compared.filter(({ keys }) => keys.length === 0).length;
  const amount =
    count === undefined ? (isNot ? "no" : "a") : `${isNot ? "other than " : ""}${count}`;
  const nearest = compared
    .slice(0, mostShown)
    .map(
      ({ item, keys }) =>
        `\n  ${show(item, keys)}\n    ${keys.length > 0 ? `differs in ${keys.join(", ")}` : "matches"}`,
    );
  const ending = items.length > 0 ? ` The nearest:${nearest.join("")}` : whenEmpty;
  return {
    pass: count === undefined ? found > 0 : found === count,
    message: () =>
      `Expected ${amount} ${wanted}, but found ${found} among ${items.length}.${ending}`,
  };
}

export const clipped = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}… (${text.length} characters)` : text;
