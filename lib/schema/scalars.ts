// Each parser gives undefined for text that it would have to guess at.

export function parseNumber(text: string): number | undefined {
  const number = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : Number.NaN;
  return Number.isFinite(number) ? number : undefined;
}

/** The length is bounded because the time to read and print a bigint grows faster than its digits. */
export const parseBigint = (text: string): bigint | undefined =>
  /^[+-]?\d{1,1000}$/.test(text) ? BigInt(text) : undefined;

export const parseBoolean = (text: string): boolean | undefined =>
  /^(true|on|yes|1)$/i.test(text) ? true : /^(false|off|no|0)$/i.test(text) ? false : undefined;

const isoDate =
  /^((?:\d{4}|[+-]\d{6})-\d\d)(?:(-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)(Z|[+-]\d\d:\d\d)?)?)?$/i;

/** An ISO 8601 month, day or time. Without an offset it is in UTC, so that the server's time zone never matters. */
export function parseDate(text: string): Date | undefined {
  const [, month, day = "-01", time = "00:00", zone = "Z"] = isoDate.exec(text) ?? [];
  if (month === undefined) return undefined;
  // Date would roll 30 February over into March.
  if (new Date(`${month}${day}T00:00Z`).getUTCDate() !== -Number(day)) return undefined;
  const date = new Date(`${month}${day}T${time}${zone.toUpperCase()}`);
  return Number.isNaN(date.getTime()) ? undefined : date;
}
