import { randomUUID } from "node:crypto";

// A UUID of version 7 (RFC 9562), as tttttttt-tttt-7ccc-rrrr-rrrrrrrrrrrr: the time in
// milliseconds, the version, a counter within the millisecond, and the end of a random UUID.
//
// The uuid package's v7 is not used. It takes five times as long, which is 6% of a shared write,
// and ids from one millisecond differ in only 42 random bits, where these have 62.

const greatestCount = 0xfff;
const versionDigit = 0x7000;
const randomPartStart = "tttttttt-tttt-7ccc".length;

let lastTime = 0;
/** `lastTime` as "tttttttt-tttt-". */
let timePart = "";
let count = 0;

/**
 * An id like those that documents get by default: a UUID of version 7. The ids that one process
 * makes sort in the order in which they were made.
 */
export function newId(): string {
  const now = Date.now();
  if (now <= lastTime && count < greatestCount) {
    // The same millisecond, or the clock has been set back.
    count++;
  } else {
    // When the counter is full, this borrows the next millisecond.
    lastTime = Math.max(now, lastTime + 1);
    count = 0;
    const hex = lastTime.toString(16).padStart(12, "0");
    timePart = `${hex.slice(0, 8)}-${hex.slice(8)}-`;
  }
  return timePart + (versionDigit + count).toString(16) + randomUUID().slice(randomPartStart);
}
