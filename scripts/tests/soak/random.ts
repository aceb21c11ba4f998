import { hash } from "node:crypto";

export interface Random {
  /** A whole number from 0 to `limit` - 1. */
  below(limit: number): number;
  pick<T>(choices: readonly T[]): T;
}

/** The same seed gives the same choices. */
export function seededRandom(seed: string): Random {
  let draws = 0;
  const below = (limit: number): number =>
    hash("sha256", `${seed} ${draws++}`, "buffer").readUInt32BE() % limit;
  return { below, pick: <T>(choices: readonly T[]) => choices[below(choices.length)] as T };
}
