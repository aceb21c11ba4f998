/** Has each writer call `work` again as soon as its last call has finished, as the app's does. */
export async function repeat({ writers, seconds }, work) {
  const startedAt = performance.now();
  let done = 0;
  const writer = async () => {
    for (; performance.now() - startedAt < seconds * 1000; done++) await work();
  };
  await Promise.all(Array.from({ length: writers }, writer));
  return { done, perSecond: (done * 1000) / (performance.now() - startedAt) };
}
