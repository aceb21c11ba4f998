import { createHash, randomInt } from "node:crypto";
import * as fc from "fast-check";
import type * as z from "zod/v4/core";
import { BothyError } from "../schema/error.ts";
import type { Schema } from "../schema/structure.ts";
import { arbitraryOf } from "./generate-arbitrary.ts";

type RandomSource = ConstructorParameters<typeof fc.Random>[0];

/** A SHA-512 hash is 16 numbers of 4 bytes each. */
const numbersPerHash = 16;
const bytesPerNumber = 4;
/** How far `jump` skips ahead: past all that one value could draw. */
const numbersPerJump = 2 ** 32;

/**
 * Random numbers from hashes of the seed and a counter. With a source of its own `generate` can be
 * synchronous, which fast-check's sampling is not.
 */
function seededSource(seed: number, alreadyDrawn = 0): RandomSource {
  let drawn = alreadyDrawn;
  let hash: Buffer | undefined;
  return {
    next() {
      const indexInHash = drawn % numbersPerHash;
      if (!hash || indexInHash === 0) {
        const hashIndex = Math.floor(drawn / numbersPerHash);
        hash = createHash("sha512").update(`${seed} ${hashIndex}`).digest();
      }
      drawn++;
      return hash.readInt32LE(indexInHash * bytesPerNumber);
    },
    clone: () => seededSource(seed, drawn),
    jump() {
      drawn += numbersPerJump;
      hash = undefined;
    },
    getState: () => [seed, drawn],
  };
}

/** A random seed is below this, so that it is a positive 32-bit integer. */
const seedLimit = 2 ** 31;
const extraSizeOnRetry = 20;

/**
 * A value that the schema accepts. The same `seed` gives the same value; by default it is random.
 * `size` (default 10) bounds lengths, numbers, optional keys and depth, and 0 gives the least that
 * is valid.
 *
 * @example const { id, ...fields } = generate(schemaOf(user), { seed: 1 });
 */
export function generate<S extends Schema>(
  schema: S,
  options: { seed?: number; size?: number } = {},
): z.input<S> {
  const { seed = randomInt(seedLimit), size = 10 } = options;
  function valueOfSize(size: number): z.input<S> {
    const random = new fc.Random(seededSource(seed));
    return arbitraryOf(schema, size).generate(random, undefined).value as z.input<S>;
  }

  try {
    return valueOfSize(size);
  } catch (error) {
    if (!(error instanceof BothyError) || !Number.isInteger(size) || size < 0) throw error;
    // A refinement may ask for more than the size allows, and valid comes before small.
    return valueOfSize(size + extraSizeOnRetry);
  }
}
