import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { pinLoad, pinned } from "./cores.ts";
import { type Finding, rounded } from "./figures.ts";
import { growth, logSize } from "./history.ts";
import { listDeep } from "./lists.ts";
import { live, liveBytes, liveFair, liveOwn, livePersonal } from "./live.ts";
import { idleMemory, loadMemory, reloadMemory, socketMemory } from "./memory.ts";
import { hotPg, pagePg, pagePgRate, writePg, writePgRate } from "./postgres.ts";
import { json, page, pageBare, rules } from "./requests.ts";
import { search } from "./search.ts";
import { browserSize } from "./size.ts";
import { reload, start } from "./startup.ts";
import { jobs, write, writeLimit } from "./storage.ts";
import { uploadMemory } from "./upload.ts";

interface Row {
  measure(): Promise<Finding>;
  unit: string;
  least?: number;
  most?: number;
}

const rows: Record<string, Row> = {
  page: { measure: page, unit: "× the rate", least: 3 },
  "page-bare": { measure: pageBare, unit: "× the rate", least: 0.65 },
  json: { measure: json, unit: "× the rate", least: 0.8 },
  rules: { measure: rules, unit: "× the rate", least: 0.8 },
  write: { measure: () => write(64), unit: "× the rate", least: 8 },
  "write-one": { measure: () => write(1), unit: "× the rate", least: 0.7 },
  "write-limit": { measure: writeLimit, unit: "× the rate", least: 0.4 },
  live: { measure: live, unit: "× the time", most: 2 },
  "live-own": { measure: liveOwn, unit: "× the CPU time", most: 1.5 },
  "live-personal": { measure: () => livePersonal("/crowd/chat"), unit: "× the time", most: 8 },
  "live-distinct": { measure: () => livePersonal("/crowd/greeting"), unit: "× the time" },
  "live-bytes": { measure: liveBytes, unit: " bytes", most: 1000 },
  "live-fair": { measure: liveFair, unit: "× the time", most: 5 },
  reload: { measure: reload, unit: "× the time", most: 0.1 },
  start: { measure: start, unit: "× the time", most: 0.5 },
  growth: { measure: growth, unit: "× the time", most: 1.5 },
  "log-size": { measure: logSize, unit: " MB", most: 10 },
  "list-deep": { measure: listDeep, unit: "× the time", most: 2 },
  search: { measure: search, unit: "× the time", most: 2 },
  "page-pg": { measure: pagePg, unit: "× the rate", least: 1.5 },
  "page-postgres": { measure: pagePgRate, unit: " a second" },
  "write-pg": { measure: writePg, unit: "× the rate", least: 1.5 },
  "write-postgres": { measure: writePgRate, unit: " a second" },
  "hot-pg": { measure: hotPg, unit: "× the rate", least: 0.5 },
  jobs: { measure: jobs, unit: " a second" },
  "memory-idle": { measure: idleMemory, unit: " MB", most: 100 },
  "memory-socket": { measure: socketMemory, unit: " KB each", most: 30 },
  "memory-load": { measure: loadMemory, unit: "× the earlier memory", most: 1.1 },
  "memory-reload": { measure: reloadMemory, unit: "× the earlier memory", most: 1.1 },
  "upload-memory": { measure: uploadMemory, unit: " MB more", most: 50 },
  "browser-size": { measure: browserSize, unit: " KB gzipped" },
};

const usage = `Usage: ./task bench [NAME…] [--json]

Measures a production build beside its peers, on loopback. All rows take about 22 minutes; close other programs first.
With --json, the last line is {"NAME": result}. docs/performance.md describes the rows:

  ${Object.keys(rows).join("\n  ")}`;

function verdict(value: number, { least, most }: Row): string {
  if (least !== undefined)
    return `  (target ${least} or more: ${value >= least ? "met" : "MISSED"})`;
  return most === undefined
    ? ""
    : `  (target ${most} or less: ${value <= most ? "met" : "MISSED"})`;
}

const { values: flags, positionals } = parseArgs({ allowPositionals: true, strict: false });
const known = (flag: string): boolean => ["json", "help", "h"].includes(flag);
const unknown =
  positionals.find((name) => !Object.hasOwn(rows, name)) ??
  Object.keys(flags).find((flag) => !known(flag));
if (unknown !== undefined) {
  console.error(`"${unknown}" is neither a row nor an option.\n\n${usage}`);
  process.exit(1);
}
if (flags.help || flags.h) {
  console.log(usage);
  process.exit(0);
}

// Servers and scratch folders are cleared away on exit, which a signal would skip.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
pinLoad();
const placement = pinned
  ? "server and load on separate cores"
  : "NOT pinned to cores, for want of taskset or a second";
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}, ${placement}`);
console.log("Figures are medians, with the least and greatest round in brackets.");

const results: Record<string, number> = {};
for (const name of positionals.length > 0 ? positionals : Object.keys(rows)) {
  const row = rows[name] as Row;
  const { value, lines } = await row.measure();
  results[name] = Number(value.toPrecision(4));
  console.log(
    [`\n${name}: ${rounded(value)}${row.unit}${verdict(value, row)}`, ...lines].join("\n  "),
  );
}
if (flags.json) console.log(JSON.stringify(results));
