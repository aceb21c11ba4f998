import type { Markup } from "../html/markup.ts";
import type { LogEntry } from "../system/log-entry.ts";
import { recentErrors } from "../system/recent-errors.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { socketsOf } from "../web/websocket/open-socket.ts";
import { adminView } from "./access.ts";
import { Chart } from "./chart.tsx";
import { duration, number, Trace, When } from "./format.tsx";
import { Page, Rows } from "./layout.tsx";
import { lastHour, quantileSeconds, sumOf } from "./traffic.ts";

/** The fields of a log entry that say where it happened. */
const places = ["method", "route", "task", "queue", "listener", "view"];

/** Numbers each entry for good, so that a trace stays open while newer ones push it down. */
const entryIds = new WeakMap<LogEntry, number>();
let lastEntryId = 0;

function Exception({ entry }: { entry: LogEntry }): Markup {
  const { msg, time, err, requestId } = entry;
  if (!entryIds.has(entry)) entryIds.set(entry, ++lastEntryId);
  return (
    <li id={`error-${entryIds.get(entry)}`}>
      <div class="line">
        <h3>{msg ?? "Error"}</h3>
        <code>
          {places.flatMap((key) => (typeof entry[key] === "string" ? entry[key] : [])).join(" ")}
        </code>
        <small class="end">
          <When time={new Date(time)} />
        </small>
      </div>
      {err && <Trace text={String(err.stack ?? err.message ?? err)} />}
      {requestId && <small>Request {requestId}</small>}
    </li>
  );
}

const Overview = adminView(
  "overview",
  async (ctx) => {
    const minutes = await lastHour(ctx);
    const hour = sumOf(minutes);
    const times = minutes.map(({ start }) => start);
    const latency = (share: number): number[] =>
      minutes.map((minute) => (quantileSeconds(minute, share) ?? 0) * 1000);
    const slow = quantileSeconds(hour, 0.95);
    const tiles = {
      Requests: number(hour.requests),
      "Latency, p95": slow === undefined ? "–" : duration(slow * 1000),
      "Server errors": number(hour.failed),
      "Open sockets": number(socketsOf(ctx).open.size),
      Memory: `${Math.round(process.memoryUsage.rss() / 2 ** 20)} MB`,
      "Up for": duration(Math.ceil(process.uptime()) * 1000),
    };
    const requests = [
      { name: "Requests", ink: "strong", values: minutes.map((it) => it.requests) },
    ];
    const latencies = [
      { name: "p95", ink: "faint", values: latency(0.95) },
      { name: "Median", ink: "strong", values: latency(0.5) },
    ];
    const errors = [
      { name: "4xx and 5xx", ink: "amber", values: minutes.map((it) => it.refused + it.failed) },
      { name: "5xx", ink: "red", values: minutes.map((it) => it.failed) },
    ];
    return (
      <div class="stack">
        <p class="soft">The last hour in process {process.pid}, by the minute.</p>
        <dl class="tiles">
          {Object.entries(tiles).map(([name, value]) => (
            <div class="card">
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ))}
        </dl>
        <div class="charts">
          <Chart title="Traffic" times={times} series={requests} format={number} />
          <Chart title="Latency" times={times} series={latencies} format={duration} />
          <Chart title="Errors" times={times} series={errors} format={number} />
        </div>
        <h2>Recent exceptions</h2>
        <Rows empty="This process has logged no errors.">
          {recentErrors(ctx)
            .map((entry) => <Exception entry={entry} />)
            .reverse()}
        </Rows>
      </div>
    );
  },
  2,
);

export const overviewRoutes: Route[] = [
  get("", () => (
    <Page section="Overview">
      <Overview />
    </Page>
  )),
];
