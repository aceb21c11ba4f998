// A streamed body that will not be sent must be cancelled, or its file stays open and its loop runs
// for ever.

const ignore = (): void => {};

/**
 * Cancels the stream in a body or a `Response`, if there is one. A stream that something is
 * reading is left to its reader.
 */
export function cancelUnsent(unsent: Response | BodyInit | null): void {
  if (unsent instanceof Response) {
    try {
      cancelUnsent(unsent.body);
    } catch {
      // The server's `Response` refuses to give a stream that is being read through another.
    }
  } else if (unsent instanceof ReadableStream) {
    // Never awaited: one half of a cloned body does not finish cancelling until the other has.
    if (!unsent.locked) unsent.cancel().catch(ignore);
  }
}
