/** What one row found. */
export interface Finding {
  /** For a row with a peer, the ratio of the medians. */
  value: number;
  /** The figures behind it. */
  lines: string[];
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

export const rounded = (value: number): string =>
  value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** The median of some rounds, then the least and the greatest. */
export const spread = (values: number[], unit: string): string =>
  `${rounded(median(values))} ${unit} (${rounded(Math.min(...values))} to ${rounded(Math.max(...values))})`;

/**
 * Measures each side in turn, so that a machine that drifts does so for all. The order is reversed
 * at each round, and the first round only warms up. Gives each side's results.
 */
export async function alternate<const Sides extends unknown[], Result>(
  rounds: number,
  sides: Sides,
  measure: (side: Sides[number]) => Promise<Result>,
): Promise<{ [Place in keyof Sides]: Result[] }> {
  const turns = sides.map((side) => ({ side, results: [] as Result[] }));
  for (let round = 0; round <= rounds; round++) {
    for (const { side, results } of round % 2 ? turns.toReversed() : turns)
      results.push(await measure(side));
  }
  return turns.map(({ results }) => results.slice(1)) as { [Place in keyof Sides]: Result[] };
}

export const beside = (peer: string, ours: number[], theirs: number[], unit: string): Finding => ({
  value: median(ours) / median(theirs),
  lines: [`Bothy: ${spread(ours, unit)}`, `${peer}: ${spread(theirs, unit)}`],
});
