// Reads the three forms of a date in RFC 9110. `Date.parse` would take "1" for a date, and the
// third form for local time.

const formats = [
  // Sun, 06 Nov 1994 08:49:37 GMT
  /^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/,
  // Sunday, 06-Nov-94 08:49:37 GMT
  /^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/,
  // Sun Nov  6 08:49:37 1994
  /^\w{3} (?<month>\w{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** A year of two digits is the latest such year that is at most 50 years ahead. */
function fullYear(year: string): number {
  if (year.length === 4) return Number(year);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(year)) % 100);
}

/** Returns the time in milliseconds, or undefined for text that is not one HTTP date. */
export function parseHttpDate(text: string): number | undefined {
  const parts = formats.map((format) => format.exec(text)?.groups).find(Boolean);
  if (!parts) return undefined;

  const { day, month, year = "", time } = parts;
  const date = new Date(`${day} ${month} ${fullYear(year)} ${time} GMT`);
  // A day that the month lacks would roll over into the next.
  return date.getUTCDate() === Number(day) ? date.getTime() : undefined;
}
