// Ends the process once everything that is stopping has stopped. A signal and an uncaught exception
// may overlap, and a process may hold several systems, so none of them can exit by itself.

let stopsUnderWay = 0;
let hasFailed = false;

/** Exits once this stop and all others are over: with 1 if any was for a failure, or failed. */
export function exitAfter(stopping: Promise<unknown>, reason: "signal" | "failure"): void {
  stopsUnderWay++;
  if (reason === "failure") hasFailed = true;

  stopping
    .catch((error) => {
      hasFailed = true;
      console.error(error);
    })
    .finally(() => {
      stopsUnderWay--;
      if (stopsUnderWay === 0) process.exit(hasFailed ? 1 : 0);
    });
}
