import type { Markup } from "../html/markup.ts";

interface Series {
  name: string;
  /** A class that sets `--ink`. */
  ink: string;
  values: number[];
}

interface ChartProps {
  title: string;
  /** The start of each bar's minute. */
  times: Date[];
  /** Each is drawn over those before it, so the tallest goes first. */
  series: Series[];
  format(value: number): string;
}

const height = 100;
const step = 5;

export function Chart({ title, times, series, format }: ChartProps): Markup {
  const peak = Math.max(...series.flatMap(({ values }) => values));
  const bar = (ink: string, value: number, index: number): Markup => {
    const tall = Math.max(1.5, Math.round((value / peak) * height));
    return <rect class={ink} x={index * step} y={height - tall} width={step - 1} height={tall} />;
  };
  const tip = (time: Date, index: number): string =>
    [
      `${time.toISOString().slice(11, 16)} UTC`,
      ...series.map((it) => `${it.name}: ${format(it.values[index] ?? 0)}`),
    ].join("\n");
  return (
    <figure class="card">
      <figcaption class="line">
        <strong>{title}</strong>
        {series.length > 1 &&
          series.map(({ name, ink }) => <small class={`key ${ink}`}>{name}</small>)}
      </figcaption>
      <small>{peak > 0 ? `Peak ${format(peak)}` : "None"}</small>
      <svg
        role="img"
        aria-label={`${title} in the last hour, with a peak of ${format(peak)}`}
        viewBox={`0 0 ${times.length * step} ${height}`}
        preserveAspectRatio="none"
      >
        {times.map(
          (time, index) =>
            series.some(({ values }) => values[index]) && (
              <g>
                <title>{tip(time, index)}</title>
                <rect x={index * step} width={step} height={height} />
                {series.map(({ ink, values }) =>
                  values[index] ? bar(ink, values[index], index) : undefined,
                )}
              </g>
            ),
        )}
      </svg>
      <small class="line">
        <span>An hour ago</span>
        <span class="end">Now</span>
      </small>
    </figure>
  );
}
