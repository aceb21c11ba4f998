import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { statfsSync } from "node:fs";
import { connect } from "node:tls";
import { capture } from "../../support/terminal.ts";
import { utcMinute } from "../../support/utc-minute.ts";
import { prodConfig } from "../prod-config.ts";
import { listBackups } from "./backup-files.ts";
import { offsiteLines } from "./offsite/on-deploy.ts";
import { listReleases, liveRelease } from "./releases.ts";
import type { Site } from "./site.ts";
import { healthStatus, liveSlot, slotState } from "./slots.ts";

const httpsPort = 443;
const handshakeTimeoutMs = 5000;
const labelColumnWidth = 13;
const megabyte = 1e6;
const gigabyte = 1e9;

function describeSize(bytes: number): string {
  if (bytes < gigabyte) return `${(bytes / megabyte).toFixed(1)} MB`;
  return `${(bytes / gigabyte).toFixed(1)} GB`;
}

/** Gets the certificate from nginx, since only root may read its file. */
async function describeCertificate(servername: string): Promise<string> {
  const socket = connect({
    host: "127.0.0.1",
    port: httpsPort,
    servername,
    rejectUnauthorized: false,
  });
  try {
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(handshakeTimeoutMs) });
    const { issuer, subject, validToDate } = new X509Certificate(socket.getPeerCertificate().raw);
    if (issuer === subject) return "self-signed. Point DNS at the server, then run ./task setup";
    return `${validToDate < new Date() ? "EXPIRED on" : "valid until"} ${utcMinute(validToDate)}`;
  } catch {
    return "unknown: nginx does not answer";
  } finally {
    socket.destroy();
  }
}

async function backupLines(site: Site): Promise<string[]> {
  const args = ["show", "--value", "--property=Result", "app-backup"];
  const lastDailyResult = await capture("systemctl", args, "/");
  const lines = listBackups(site).map(
    ({ name, time, bytes }) => `${utcMinute(time)}  ${describeSize(bytes)}  ${name}`,
  );
  if (lastDailyResult !== "success") {
    lines.unshift("The last daily backup FAILED. ./task logs has the cause");
  }
  return lines.length > 0 ? lines : ["none yet"];
}

function releaseLines(home: string): string[] {
  const live = liveRelease(home);
  return listReleases(home).map(({ name, subject, draft }) => {
    const mark = name === live?.name ? "live" : "    ";
    return `${name}  ${mark}  ${subject}${draft ? ", from prod-dev" : ""}`;
  });
}

/** Returns whether the live slot is healthy, and a line about it. A worker need only be running. */
async function checkApp(
  home: string,
  isWorker: boolean,
): Promise<{ healthy: boolean; line: string }> {
  const slot = liveSlot(home);
  const { running, restarts, since } = await slotState(slot);
  const healthy = running && (isWorker || (await healthStatus(slot)) === 200);

  const health = healthy ? "healthy" : "NOT HEALTHY";
  const condition = running ? `${health}, running since ${since}` : "NOT RUNNING";
  const crashes = restarts > 0 ? `; restarts after a crash: ${restarts}` : "";
  return { healthy, line: `${condition} (app@${slot}${crashes})` };
}

/** Prints each label beside the first of its lines. A label with no lines is left out. */
function printSections(sections: Record<string, string[]>): void {
  for (const [label, lines] of Object.entries(sections)) {
    for (const [index, line] of lines.entries()) {
      console.log(`${(index === 0 ? label : "").padEnd(labelColumnWidth)}${line}`);
    }
  }
}

/** Prints the state of the server. Returns the exit code, which is 1 unless the app is healthy. */
export async function status(site: Site): Promise<number> {
  const { home, paths } = site;
  const { BASE_URL, ROLE } = prodConfig(paths);
  const { protocol, hostname } = new URL(BASE_URL);
  const isWorker = ROLE === "worker";
  const app = await checkApp(home, isWorker);
  const { bavail: freeBlocks, bsize: bytesPerBlock } = statfsSync(home);

  printSections({
    Site: [isWorker ? `a worker for ${BASE_URL}` : BASE_URL],
    App: [app.line],
    Certificate: protocol === "https:" && !isWorker ? [await describeCertificate(hostname)] : [],
    Disk: [`${describeSize(freeBlocks * bytesPerBlock)} free`],
    Releases: releaseLines(home),
    "Off-site": offsiteLines(site),
    Backups: await backupLines(site),
  });
  return app.healthy ? 0 : 1;
}
