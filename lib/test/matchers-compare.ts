// What the matchers share: comparing in part, and searching a list for what a test expects.

import type { MatcherState } from "vitest";
import { isObject, isPlainObject } from "../schema/objects.ts";

/** What a matcher returns to Vitest. */
export interface Verdict {
  pass: boolean;
  message: () => string;
}

/**
 * Compares as `toMatchObject` does: an object may have further keys, at any depth. A RegExp stands
 * for any text that it matches.
 */
export function fits(state: MatcherState, actual: unknown, expected: unknown): boolean {
  if (expected instanceof RegExp && typeof actual === "string") return actual.search(expected) >= 0;
  // `asymmetricMatch` marks a matcher such as `expect.any(Date)`, which is left to Vitest.
  if (isPlainObject(expected) && !("asymmetricMatch" in expected)) {
    return isObject(actual) && differingKeys(state, actual, expected).length === 0;
  }
  if (Array.isArray(expected)) {
    return (
      Array.isArray(actual) &&
      actual.length === expected.length &&
      expected.every((item, index) => fits(state, actual[index], item))
    );
  }
  return state.equals(actual, expected, [...state.customTesters, state.utils.iterableEquality]);
}

/** The keys of `expected` at which `actual` does not fit. */
export const differingKeys = (
  state: MatcherState,
  actual: Record<string, unknown>,
  expected: Record<string, unknown>,
): string[] => Object.keys(expected).filter((key) => !fits(state, actual[key], expected[key]));

const mostItemsShown = 5;

interface MatcherSearch<Item> {
  /** What is looked for, in words, such as `user with { … }`. */
  wanted: string;
  /** How many items must match. If undefined, one or more. */
  count: number | undefined;
  items: Item[];
  /** Returns the keys in which an item is not as wanted. */
  differsIn: (item: Item) => string[];
  /** Returns an item on one line, for the message of a failure. */
  show: (item: Item, differingKeys: string[]) => string;
  /** Ends the message if there are no items at all. */
  hintWhenEmpty?: string;
}

function expectedAmount(count: number | undefined, isNot: boolean): string {
  if (count === undefined) return isNot ? "no" : "a";
  return isNot ? `other than ${count}` : `${count}`;
}

/**
 * Passes if some item, or exactly `count` of them, differs in nothing. A failure shows the items
 * that differ least.
 */
export function searchVerdict<Item>(
  { isNot }: MatcherState,
  { wanted, count, items, differsIn, show, hintWhenEmpty = "" }: MatcherSearch<Item>,
): Verdict {
  const compared = items
    .map((item) => ({ item, keys: differsIn(item) }))
    .sort((a, b) => a.keys.length - b.keys.length);
  const found = compared.filter(({ keys }) => keys.length === 0).length;

  const nearest = compared.slice(0, mostItemsShown).map(({ item, keys }) => {
    const outcome = keys.length > 0 ? `differs in ${keys.join(", ")}` : "matches";
    return `\n  ${show(item, keys)}\n    ${outcome}`;
  });
  const amount = expectedAmount(count, isNot);
  const ending = items.length > 0 ? ` The nearest:${nearest.join("")}` : hintWhenEmpty;
  return {
    pass: count === undefined ? found > 0 : found === count,
    message: () =>
      `Expected ${amount} ${wanted}, but found ${found} among ${items.length}.${ending}`,
  };
}

/** The text, cut to `length` characters and followed by its whole length if it is longer. */
export const clipped = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}… (${text.length} characters)` : text;
