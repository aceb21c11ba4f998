import type { Markup } from "../html/markup.ts";

export const number = (value: number): string =>
  value.toLocaleString("en", { maximumFractionDigits: 1 });

/** A count that stopped at `most`. */
export const capped = (count: number, most: number): string =>
  number(count) + (count >= most ? "+" : "");

export function duration(ms: number): string {
  if (ms < 1000) return `${number(ms < 10 ? ms : Math.round(ms))} ms`;
  if (ms < 60_000) return `${number(ms < 10_000 ? ms / 1000 : Math.round(ms / 1000))} s`;
  if (ms < 90 * 60_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 48 * 3_600_000
    ? `${Math.round(ms / 3_600_000)} h`
    : `${Math.round(ms / 86_400_000)} days`;
}

export const utc = (time: Date): string => time.toISOString().replace(/T(.{8}).*/, " $1 UTC");

/** A time as its distance from now, for a view that refreshes on a timer. */
export function When({ time }: { time: Date }): Markup {
  const ms = Math.round((time.getTime() - Date.now()) / 1000) * 1000;
  return (
    <time datetime={time.toISOString()} title={utc(time)}>
      {ms === 0 ? "just now" : ms > 0 ? `in ${duration(ms)}` : `${duration(-ms)} ago`}
    </time>
  );
}

/** An error's first line, which opens to the whole. */
export function Trace({ text }: { text: string }): Markup {
  const [first = ""] = text.split("\n", 1);
  const line = <code>{first.slice(0, 300)}</code>;
  if (text === first.slice(0, 300)) return <p>{line}</p>;
  return (
    <details>
      <summary>{line}</summary>
      <pre>{text.slice(0, 10_000)}</pre>
    </details>
  );
}
