import { z } from "zod";

export const pace = z.object({ writers: z.int().min(1).max(1000), seconds: z.number().max(60) });

/**
 * Has each writer call `work` again as soon as its last call has finished. Gives the calls made,
 * and their rate.
 */
export async function repeat(
  { writers, seconds }: z.output<typeof pace>,
  work: () => unknown,
): Promise<{ done: number; perSecond: number }> {
  const startedAt = performance.now();
  let done = 0;
  const writer = async (): Promise<void> => {
    for (; performance.now() - startedAt < seconds * 1000; done++) await work();
  };
  await Promise.all(Array.from({ length: writers }, writer));
  return { done, perSecond: (done * 1000) / (performance.now() - startedAt) };
}
