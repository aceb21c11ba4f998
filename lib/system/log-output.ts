// Writes JSON log lines to standard output. A busy server logs a line for each request, so the
// lines of one turn of the event loop can share a system call.

let waitingLines = "";

/** Writes the lines that are waiting, and then this one. */
export function writeNow(line = ""): void {
  const text = waitingLines + line;
  waitingLines = "";
  if (text !== "") process.stdout.write(text);
}

/** Writes a line at the end of this turn of the event loop. */
export function writeSoon(line: string): void {
  if (waitingLines === "") setImmediate(writeNow);
  waitingLines += line;
}

process.on("exit", () => writeNow());
