import { createHash, randomInt } from "node:crypto";
import * as fc from "fast-check";
import type * as z from "zod/v4/core";
import { BothyError } from "../schema/error.ts";
import type { Schema } from "../schema/structure.ts";
import { arbitraryOf } from "./generate-arbitrary.ts";

type Source = ConstructorParameters<typeof fc.Random>[0];

/** Random numbers from a hash of the seed and a counter. fast-check's own sampling is async, and this need not be. */
function sourceOf(seed: number, start = 0): Source {
  let drawn = start;
  let block: Buffer | undefined;
  return {
    next() {
      if (!block || drawn % 16 === 0)
        block = createHash("sha512")
          .update(`${seed} ${Math.floor(drawn / 16)}`)
          .digest();
      return block.readInt32LE((drawn++ % 16) * 4);
    },
    clone: () => sourceOf(seed, drawn),
    jump() {
      drawn += 2 ** 32;
      block = undefined;
    },
    getState: () => [seed, drawn],
  };
}

/**
 * A value that the schema accepts. The same `seed` gives the same value; by default it is random. `size` (default
 * 10) bounds lengths, numbers, optional keys and depth, and 0 gives the least that is valid.
 *
 * @example const { id, ...fields } = generate(schemaOf(user), { seed: 1 });
 */
export function generate<S extends Schema>(
  schema: S,
  options: { seed?: number; size?: number } = {},
): z.input<S> {
  const { seed = randomInt(2 ** 31), size = 10 } = options;
  const at = (size: number) =>
    arbitraryOf(schema, size).generate(new fc.Random(sourceOf(seed)), undefined).value;
  try {
    return at(size) as z.input<S>;
  } catch (error) {
    if (!(error instanceof BothyError) || !Number.isInteger(size) || size < 0) throw error;
    // A refinement may ask for more than the size allows, and valid comes before small.
    return at(size + 20) as z.input<S>;
  }
}
