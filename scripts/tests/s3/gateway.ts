// A real S3 server for tests: Ceph's gateway, with one monitor and one store that is in memory.
// Imitations accept requests that real stores refuse. It needs Debian's radosgw, ceph-mon and
// ceph-osd.

import { type ChildProcess, execFile, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { AwsClient } from "aws4fetch";

export interface Gateway extends AsyncDisposable {
  /** As in "http://127.0.0.1:40123". */
  endpoint: string;
  key: string;
  secret: string;
  /** Makes a signed request without any of Bothy's code. */
  fetch(path: string, init?: RequestInit): Promise<Response>;
  /** Makes an empty bucket. Returns its name, and a value for `FILES_URL`. */
  newBucket(): Promise<{ name: string; url: string }>;
}

const key = "TESTKEY";
/** Real secrets have these characters too, which mean something in a URL. */
const secret = "te/st+sec/ret";
const startSeconds = 120;

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

function configText(folder: string, clusterId: string, monitor: string, port: number): string {
  const settings = {
    fsid: clusterId,
    mon_host: monitor,
    public_addr: "127.0.0.1",
    cluster_addr: "127.0.0.1",
    ms_bind_msgr1: false,
    ms_mon_client_mode: "crc",
    auth_cluster_required: "none",
    auth_service_required: "none",
    auth_client_required: "none",
    // Nothing is written outside the folder.
    run_dir: folder,
    crash_dir: folder,
    admin_socket: "",
    log_file: join(folder, "ceph.log"),
    mon_cluster_log_file: join(folder, "cluster.log"),
    mon_data: join(folder, "mon"),
    osd_data: join(folder, "osd"),
    rgw_data: folder,
    // One store, which holds the only copy.
    osd_objectstore: "memstore",
    memstore_device_bytes: 4e9,
    osd_pool_default_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    osd_crush_chooseleaf_type: 0,
    mon_data_avail_crit: 1,
    // The monitor would otherwise gather changes for a second, at each of the start's many steps.
    paxos_propose_interval: 0.01,
    paxos_min_wait: 0.001,
    rgw_frontends: `beast endpoint=127.0.0.1:${port} tcp_nodelay=1`,
    rgw_thread_pool_size: 16,
    // Short pages, so that a few objects make a list of several.
    rgw_max_listing_results: 10,
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}\n`);
  return `[global]\n${lines.join("")}`;
}

export async function startGateway(): Promise<Gateway> {
  const folder = mkdtempSync(join(tmpdir(), "bothy-ceph-"));
  const [monitorPort = 0, port = 0] = await freePorts(2);
  const monitor = `v2:127.0.0.1:${monitorPort}`;
  const endpoint = `http://127.0.0.1:${port}`;
  const clusterId = randomUUID();
  const env = { ...process.env, CEPH_CONF: join(folder, "ceph.conf") };
  const daemons: ChildProcess[] = [];
  const signal = AbortSignal.timeout(startSeconds * 1000);

  const run = (program: string, ...args: string[]) =>
    promisify(execFile)(program, args, { env, signal });

  async function startDaemon(program: string, ...args: string[]): Promise<void> {
    const daemon = spawn(program, ["-f", ...args], { env, stdio: "ignore" });
    await once(daemon, "spawn");
    daemons.push(daemon);
  }

  function killDaemons(): void {
    for (const daemon of daemons) daemon.kill("SIGKILL");
  }

  async function stop(): Promise<void> {
    process.off("exit", killDaemons);
    const running = daemons.filter((daemon) => daemon.exitCode === null && !daemon.signalCode);
    killDaemons();
    await Promise.all(running.map((daemon) => once(daemon, "exit")));
    rmSync(folder, { recursive: true, force: true });
  }

  async function start(): Promise<void> {
    writeFileSync(env.CEPH_CONF, configText(folder, clusterId, monitor, port));
    for (const name of ["mon", "osd"]) mkdirSync(join(folder, name));
    const map = join(folder, "monmap");
    await run("monmaptool", "--create", "--fsid", clusterId, "--addv", "a", `[${monitor}]`, map);
    await run("ceph-mon", "-i", "a", "--mkfs", "--monmap", map, "--public-addr", monitor);
    await startDaemon("ceph-mon", "-i", "a", "--public-addr", monitor);
    await run("ceph", "osd", "create");
    await run("ceph-osd", "-i", "0", "--mkfs");
    await startDaemon("ceph-osd", "-i", "0");
    const user = ["--uid=test", "--display-name=test", `--access-key=${key}`, `--secret=${secret}`];
    await run("radosgw-admin", "user", "create", ...user);
    await startDaemon("radosgw");
    while (!(await fetch(endpoint, { signal }).catch(() => undefined))?.ok) {
      await sleep(100, undefined, { signal });
    }
  }

  process.on("exit", killDaemons);
  try {
    await start();
  } catch (cause) {
    const log = readFileSync(join(folder, "ceph.log"), { encoding: "utf8", flag: "a+" });
    await stop();
    const advice = "It needs: apt-get install radosgw ceph-mon ceph-osd";
    throw new Error(`Ceph's gateway did not start. ${advice}\n${log.slice(-2000)}`, { cause });
  }

  const client = new AwsClient({ accessKeyId: key, secretAccessKey: secret, service: "s3" });
  const signedFetch: Gateway["fetch"] = (path, init) => client.fetch(endpoint + path, init);

  async function newBucket() {
    const name = `bucket-${randomUUID()}`;
    const response = await signedFetch(`/${name}`, { method: "PUT" });
    if (!response.ok) throw new Error(`No bucket was made: ${await response.text()}`);
    return { name, url: `s3://${key}:${secret}@${name}?endpoint=${endpoint}` };
  }

  return { endpoint, key, secret, fetch: signedFetch, newBucket, [Symbol.asyncDispose]: stop };
}
