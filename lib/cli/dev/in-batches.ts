/**
 * Returns a function that queues items for `work`, which takes one batch at a time. Items that come
 * while it is busy make up the next batch, without repeats. Each call's promise settles when the
 * batch that holds its items is done.
 */
export function inBatches<T>(work: (items: T[]) => Promise<void>): (items: T[]) => Promise<void> {
  let waitingBatch: Set<T> | undefined;
  let lastBatchDone = Promise.resolve();

  function queueBatch(): Set<T> {
    const batch = new Set<T>();
    lastBatchDone = lastBatchDone.then(() => {
      waitingBatch = undefined;
      return work([...batch]);
    });
    return batch;
  }

  return (items) => {
    waitingBatch ??= queueBatch();
    for (const item of items) waitingBatch.add(item);
    return lastBatchDone;
  };
}
