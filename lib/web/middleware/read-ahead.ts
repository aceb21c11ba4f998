// A `Response` gives its body only as a stream, even if it was made from text. This tells the two
// apart, by whether the stream ends without waiting for anything.

/** Text takes two reads. The limit is for a stream that never waits and never ends. */
const maxReads = 4;

/** Resolves after every promise that can settle without a timer or I/O has settled. */
const afterReadyPromises = (): Promise<undefined> =>
  new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve, undefined)));

/** Returns the bytes of a body that is all there, and otherwise a stream of the same content. */
export async function readAhead(body: ReadableStream): Promise<Uint8Array | ReadableStream> {
  const reader = body.getReader();
  const deadline = afterReadyPromises();
  const chunks: Uint8Array[] = [];

  let nextRead: ReturnType<typeof reader.read> | undefined;
  while (chunks.length < maxReads) {
    nextRead = reader.read();
    // A failure is left in `nextRead`, for whoever reads the stream.
    const read = await Promise.race([nextRead, deadline]).catch(() => undefined);
    if (read?.done) return chunks.length === 1 ? (chunks[0] as Uint8Array) : Buffer.concat(chunks);
    if (!(read?.value instanceof Uint8Array)) break;
    chunks.push(read.value);
    nextRead = undefined;
  }

  return new ReadableStream(
    {
      async pull(controller) {
        if (chunks.length > 0) return controller.enqueue(chunks.shift());
        const { done, value } = await (nextRead ?? reader.read());
        nextRead = undefined;
        return done ? controller.close() : controller.enqueue(value);
      },
      cancel: (reason) => reader.cancel(reason),
    },
    { highWaterMark: 0 },
  );
}
