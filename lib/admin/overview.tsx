// The page /admin: this process's traffic in the last hour, backups, and recent exceptions.
import type { Markup } from "../html/markup.ts";
import type { LogEntry } from "../system/log-entry.ts";
import { recentErrors } from "../system/recent-errors.ts";
import type { Ctx } from "../system/system.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { socketsOf } from "../web/websocket/open-socket.ts";
import { adminView } from "./access.ts";
import { offsiteBackupsCard } from "./backups.tsx";
import { Chart } from "./chart.tsx";
import { ErrorTrace, formatDuration, formatNumber, RelativeTime } from "./format.tsx";
import { Page } from "./layout.tsx";
import { lastHour, quantileSeconds, type RequestTally, sumTallies } from "./traffic.ts";
import { CardList } from "./widgets.tsx";

const refreshSeconds = 2;
const bytesPerMegabyte = 2 ** 20;

/** The fields of a log entry that say where it happened. */
const placeFields = ["method", "route", "task", "queue", "listener", "view"];

const entryIds = new WeakMap<LogEntry, number>();
let lastEntryId = 0;

/** Returns an id that lasts, so that a trace stays open while newer entries push it down. */
function entryId(entry: LogEntry): number | undefined {
  if (!entryIds.has(entry)) {
    lastEntryId += 1;
    entryIds.set(entry, lastEntryId);
  }
  return entryIds.get(entry);
}

function Exception({ entry }: { entry: LogEntry }): Markup {
  const { msg, time, err, requestId } = entry;
  const places = placeFields.map((key) => entry[key]).filter((place) => typeof place === "string");
  return (
    <li id={`error-${entryId(entry)}`}>
      <div class="line">
        <h3>{msg ?? "Error"}</h3>
        <code>{places.join(" ")}</code>
        <small class="end">
          <RelativeTime time={new Date(time)} />
        </small>
      </div>
      {err && <ErrorTrace text={String(err.stack ?? err.message ?? err)} />}
      {requestId && <small>Request {requestId}</small>}
    </li>
  );
}

function Tiles({ ctx, hour }: { ctx: Ctx; hour: RequestTally }): Markup {
  const p95Seconds = quantileSeconds(hour, 0.95);
  const tiles = {
    Requests: formatNumber(hour.requests),
    "Latency, p95": p95Seconds === undefined ? "–" : formatDuration(p95Seconds * 1000),
    "Server errors": formatNumber(hour.failed),
    "Open sockets": formatNumber(socketsOf(ctx).open.size),
    Memory: `${Math.round(process.memoryUsage.rss() / bytesPerMegabyte)} MB`,
    "Up for": formatDuration(Math.ceil(process.uptime()) * 1000),
  };
  return (
    <dl class="tiles">
      {Object.entries(tiles).map(([name, value]) => (
        <div class="card">
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

function Charts({ minutes }: { minutes: (RequestTally & { start: Date })[] }): Markup {
  const times = minutes.map(({ start }) => start);
  const latenciesMs = (share: number): number[] =>
    minutes.map((minute) => (quantileSeconds(minute, share) ?? 0) * 1000);

  const traffic = [
    { name: "Requests", ink: "strong", values: minutes.map(({ requests }) => requests) },
  ];
  const latencies = [
    { name: "p95", ink: "faint", values: latenciesMs(0.95) },
    { name: "Median", ink: "strong", values: latenciesMs(0.5) },
  ];
  const errors = [
    {
      name: "4xx and 5xx",
      ink: "amber",
      values: minutes.map(({ refused, failed }) => refused + failed),
    },
    { name: "5xx", ink: "red", values: minutes.map(({ failed }) => failed) },
  ];
  return (
    <div class="charts">
      <Chart title="Traffic" times={times} series={traffic} format={formatNumber} />
      <Chart title="Latency" times={times} series={latencies} format={formatDuration} />
      <Chart title="Errors" times={times} series={errors} format={formatNumber} />
    </div>
  );
}

async function renderOverview(ctx: Ctx): Promise<Markup> {
  const minutes = await lastHour(ctx);
  return (
    <div class="stack">
      <p class="soft">The last hour in process {process.pid}, by the minute.</p>
      <Tiles ctx={ctx} hour={sumTallies(minutes)} />
      <Charts minutes={minutes} />
      {await offsiteBackupsCard(ctx)}
      <h2>Recent exceptions</h2>
      <CardList empty="This process has logged no errors.">
        {recentErrors(ctx)
          .map((entry) => <Exception entry={entry} />)
          .reverse()}
      </CardList>
    </div>
  );
}

const Overview = adminView("overview", renderOverview, refreshSeconds);

export const overviewRoutes: Route[] = [
  get("", () => (
    <Page section="Overview">
      <Overview />
    </Page>
  )),
];
