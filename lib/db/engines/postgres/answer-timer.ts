const stepMs = 250;

/**
 * A `setTimeout` for the wait for an answer. Time for which the event loop was blocked hardly
 * counts, since the answer may have come meanwhile. Returns a function that cancels it.
 */
export function afterWaiting(ms: number, giveUp: () => void): () => void {
  let stepsLeft = Math.ceil(ms / stepMs);
  const timer = setInterval(() => {
    stepsLeft--;
    if (stepsLeft > 0) return;
    clearInterval(timer);
    giveUp();
  }, stepMs);
  return () => clearInterval(timer);
}
