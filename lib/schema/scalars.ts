// Strict parsers for text from forms, addresses and JSON. Each returns undefined for text that it
// would have to guess at.

/** Such as "12", "-1.5", ".5" and "1e3". Not "", "0x10" or "Infinity", which `Number` takes. */
const decimalNumber = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

export function parseNumber(text: string): number | undefined {
  const number = decimalNumber.test(text) ? Number(text) : Number.NaN;
  return Number.isFinite(number) ? number : undefined;
}

/** At most 1,000 digits, as the time to read and print a bigint grows faster than its length. */
export const parseBigint = (text: string): bigint | undefined =>
  /^[+-]?\d{1,1000}$/.test(text) ? BigInt(text) : undefined;

export function parseBoolean(text: string): boolean | undefined {
  if (/^(true|on|yes|1)$/i.test(text)) return true;
  if (/^(false|off|no|0)$/i.test(text)) return false;
  return undefined;
}

/** Captures "2030-01", "-31", "09:30:00.5" and "+01:00". The text may end after any of the four. */
const isoDate = new RegExp(
  "^((?:\\d{4}|[+-]\\d{6})-\\d\\d)" +
    "(?:(-\\d\\d)" +
    "(?:[T ](\\d\\d:\\d\\d(?::\\d\\d(?:\\.\\d{1,9})?)?)" +
    "(Z|[+-]\\d\\d(?::?\\d\\d)?)?)?)?$",
  "i",
);

/** An ISO 8601 month, day or time. Without an offset it is in UTC, whatever the server's zone. */
export function parseDate(text: string): Date | undefined {
  const [, month, day = "-01", time = "00:00", zone = "Z"] = isoDate.exec(text) ?? [];
  if (month === undefined) return undefined;

  // Date would roll 30 February over into March. The minus undoes the dash that `day` starts with.
  if (new Date(`${month}${day}T00:00Z`).getUTCDate() !== -Number(day)) return undefined;

  // Date is only bound to read "+01:00". Other programs also write "+0100" and "+01".
  const offset = zone.replace(
    /^(.\d\d):?(\d\d)?$/,
    (_, hours, minutes = "00") => `${hours}:${minutes}`,
  );
  const date = new Date(`${month}${day}T${time}${offset.toUpperCase()}`);
  return Number.isNaN(date.getTime()) ? undefined : date;
}
