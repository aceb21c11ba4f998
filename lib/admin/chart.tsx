import type { Markup } from "../html/markup.ts";

interface ChartSeries {
  name: string;
  /** The class, from style.ts, that gives the bars their colour. */
  ink: string;
  /** One for each of the chart's times. */
  values: number[];
}

interface ChartProps {
  title: string;
  /** The start of each bar's minute. */
  times: Date[];
  /** Each series is drawn over the earlier ones, so the tallest goes first. */
  series: ChartSeries[];
  format(value: number): string;
}

// In the units of the SVG's viewBox, which is stretched to fill the card.
const chartHeight = 100;
const columnWidth = 5;
const barGap = 1;
/** So that a value far below the peak can still be seen. */
const minBarHeight = 1.5;

/** Returns a time as "09:30". */
const hourAndMinute = (time: Date): string =>
  time.toISOString().slice("YYYY-MM-DDT".length, "YYYY-MM-DDThh:mm".length);

/** A bar chart with a column for each minute, as plain SVG that needs no script. */
export function Chart({ title, times, series, format }: ChartProps): Markup {
  const peak = Math.max(...series.flatMap(({ values }) => values));

  function bar({ ink, values }: ChartSeries, index: number): Markup | undefined {
    const value = values[index];
    if (!value) return undefined;
    const height = Math.max(minBarHeight, Math.round((value / peak) * chartHeight));
    return (
      <rect
        class={ink}
        x={index * columnWidth}
        y={chartHeight - height}
        width={columnWidth - barGap}
        height={height}
      />
    );
  }

  function column(time: Date, index: number): Markup | undefined {
    if (!series.some(({ values }) => values[index])) return undefined;
    const figures = series.map(({ name, values }) => `${name}: ${format(values[index] ?? 0)}`);
    const tooltip = [`${hourAndMinute(time)} UTC`, ...figures].join("\n");
    // The first rect is as tall as the chart, so that the tooltip shows above a short bar too.
    return (
      <g>
        <title>{tooltip}</title>
        <rect x={index * columnWidth} width={columnWidth} height={chartHeight} />
        {series.map((oneSeries) => bar(oneSeries, index))}
      </g>
    );
  }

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
        viewBox={`0 0 ${times.length * columnWidth} ${chartHeight}`}
        preserveAspectRatio="none"
      >
        {times.map(column)}
      </svg>
      <small class="line">
        <span>An hour ago</span>
        <span class="end">Now</span>
      </small>
    </figure>
  );
}
