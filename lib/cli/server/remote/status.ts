import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { statfsSync } from "node:fs";
import { connect } from "node:tls";
import { capture } from "../../support/terminal.ts";
import { prodConfig } from "../prod-config.ts";
import { listBackups } from "./backup-files.ts";
import { sqliteFile } from "./database.ts";
import { listReleases, liveRelease, type Site } from "./releases.ts";
import { health, liveSlot, slotState } from "./slots.ts";

const minute = (time: Date): string => `${time.toISOString().slice(0, 16).replace("T", " ")} UTC`;

const size = (bytes: number): string =>
  bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;

/** Asks nginx, since only root may read the file. */
async function certificate(servername: string): Promise<string> {
  const socket = connect({ host: "127.0.0.1", port: 443, servername, rejectUnauthorized: false });
  try {
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(5000) });
    const { issuer, subject, validToDate } = new X509Certificate(socket.getPeerCertificate().raw);
    if (issuer === subject) return "self-signed. Point DNS at the server, then run ./task setup";
    return `${validToDate < new Date() ? "EXPIRED on" : "valid until"} ${minute(validToDate)}`;
  } catch {
    return "unknown: nginx does not answer";
  } finally {
    socket.destroy();
  }
}

async function backupLines(site: Site): Promise<string[]> {
  if (!sqliteFile(site.paths)) return ["none: the data is in Postgres"];
  const result = await capture(
    "systemctl",
    ["show", "--value", "--property=Result", "app-backup"],
    "/",
  );
  const lines = listBackups(site).map(
    ({ name, time, bytes }) => `${minute(time)}  ${size(bytes)}  ${name}`,
  );
  if (result !== "success")
    lines.unshift("The last daily backup FAILED. ./task logs has the cause");
  return lines.length > 0 ? lines : ["none yet"];
}

export async function status(site: Site): Promise<number> {
  const { home, paths } = site;
  const { BASE_URL, ROLE } = prodConfig(paths);
  const { protocol, hostname } = new URL(BASE_URL);
  const slot = liveSlot(home);
  const { running, restarts, since } = await slotState(slot);
  const isWorker = ROLE === "worker";
  const healthy = running && (isWorker || (await health(slot)) === 200);
  const condition = running
    ? `${healthy ? "healthy" : "NOT HEALTHY"}, running since ${since}`
    : "NOT RUNNING";
  const { bavail, bsize } = statfsSync(home);
  const live = liveRelease(home);

  const rows: Record<string, string[]> = {
    Site: [isWorker ? `a worker for ${BASE_URL}` : BASE_URL],
    App: [
      `${condition} (app@${slot}${restarts > 0 ? `; restarts after a crash: ${restarts}` : ""})`,
    ],
    Certificate: protocol === "https:" && !isWorker ? [await certificate(hostname)] : [],
    Disk: [`${size(bavail * bsize)} free`],
    Releases: listReleases(home).map(
      ({ name, subject, draft }) =>
        `${name}  ${name === live?.name ? "live" : "    "}  ${subject}${draft ? ", from prod-dev" : ""}`,
    ),
    Backups: await backupLines(site),
  };
  for (const [label, lines] of Object.entries(rows)) {
    for (const [index, line] of lines.entries())
      console.log(`${(index === 0 ? label : "").padEnd(13)}${line}`);
  }
  return healthy ? 0 : 1;
}
