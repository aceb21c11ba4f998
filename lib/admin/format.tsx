// How the dashboard writes numbers, times and errors.
import type { Markup } from "../html/markup.ts";
import { maskPasswordInUrl } from "../schema/url-password.ts";

const secondMs = 1000;
const minuteMs = 60 * secondMs;
const hourMs = 60 * minuteMs;
const dayMs = 24 * hourMs;

/** A duration moves up to the next unit only where rounding to that unit loses little. */
const longestInMinutesMs = 90 * minuteMs;
const longestInHoursMs = 2 * dayMs;

const maxSummaryLength = 300;
const maxTraceLength = 10_000;

export const formatNumber = (value: number): string =>
  value.toLocaleString("en", { maximumFractionDigits: 1 });

/** Formats a count that stopped at `cap`, as "10,000+" if it got that far. */
export const formatCappedCount = (count: number, cap: number): string =>
  formatNumber(count) + (count >= cap ? "+" : "");

/** Keeps a decimal only for a number of one digit: "2.5", but "25". */
const formatRoughly = (value: number): string =>
  formatNumber(value < 10 ? value : Math.round(value));

export function formatDuration(ms: number): string {
  if (ms < secondMs) return `${formatRoughly(ms)} ms`;
  if (ms < minuteMs) return `${formatRoughly(ms / secondMs)} s`;
  if (ms < longestInMinutesMs) return `${Math.round(ms / minuteMs)} min`;
  if (ms < longestInHoursMs) return `${Math.round(ms / hourMs)} h`;
  return `${Math.round(ms / dayMs)} days`;
}

/** Returns a time as "2030-01-31 09:30:00 UTC". */
export const formatUtc = (time: Date): string => time.toISOString().replace(/T(.{8}).*/, " $1 UTC");

function distanceFromNow(time: Date): string {
  const seconds = Math.round((time.getTime() - Date.now()) / secondMs);
  if (seconds === 0) return "just now";
  const distance = formatDuration(Math.abs(seconds) * secondMs);
  return seconds > 0 ? `in ${distance}` : `${distance} ago`;
}

/** Shows a time as "5 min ago". That goes stale, so it is for a view that refreshes on a timer. */
export const RelativeTime = ({ time }: { time: Date }): Markup => (
  <time datetime={time.toISOString()} title={formatUtc(time)}>
    {distanceFromNow(time)}
  </time>
);

/** Shows an error's first line, which opens to the rest if there is any. */
export function ErrorTrace(props: { text: string }): Markup {
  const text = maskPasswordInUrl(props.text);
  const [firstLine = ""] = text.split("\n", 1);
  const summary = firstLine.slice(0, maxSummaryLength);
  const code = <code>{summary}</code>;
  if (summary === text) return <p>{code}</p>;
  return (
    <details>
      <summary>{code}</summary>
      <pre>{text.slice(0, maxTraceLength)}</pre>
    </details>
  );
}
