// The outside world: requests and websockets that reach the server through its firewall and nginx.
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import http, { type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { WebSocket } from "ws";

export const domain = "shop.example.com";
export const origin = `https://${domain}`;
/** The container's end of the veth pair. */
export const address = "192.0.2.2";

/** Until the test has the certificate authority's root, it accepts any certificate. */
export const trust: { ca?: string } = {};

const connection = () => ({
  servername: domain,
  ca: trust.ca,
  rejectUnauthorized: trust.ca !== undefined,
});

export interface Reply {
  status: number | undefined;
  headers: IncomingHttpHeaders;
  body: string;
  certificateSerial: string | undefined;
}

interface Options {
  headers?: Record<string, string>;
  /** Makes it a POST. In parts, it is sent as they come. */
  body?: string | AsyncIterable<string>;
  agent?: https.Agent;
  plain?: boolean;
}

export async function visit(
  path: string,
  { headers, body, agent, plain }: Options = {},
): Promise<Reply> {
  const request = (plain ? http : https).request({
    ...connection(),
    host: address,
    path,
    method: body === undefined ? "GET" : "POST",
    headers: { host: domain, "content-type": "application/json", ...headers },
    agent: agent ?? false,
    signal: AbortSignal.timeout(300_000),
  });
  const answered = once(request, "response");
  if (typeof body === "object") for await (const part of body) request.write(part);
  request.end(typeof body === "string" ? body : undefined);
  const [response] = (await answered) as [IncomingMessage];
  const certificateSerial = plain
    ? undefined
    : (response.socket as TLSSocket).getPeerCertificate()?.serialNumber;
  return {
    status: response.statusCode,
    headers: response.headers,
    body: await text(response),
    certificateSerial,
  };
}

async function* multipart(content: AsyncIterable<Buffer> | Buffer[], [head, tail]: string[]) {
  yield head;
  yield* content;
  yield tail;
}

/** Posts a file of `size` bytes. Returns as soon as there is an answer, as a browser may. */
export async function upload(
  content: AsyncIterable<Buffer> | Buffer[],
  size: number,
  path = "/probe/papers",
): Promise<{ status: number | undefined; body: string }> {
  const frame = [
    '--x\r\ncontent-disposition: form-data; name="file"; filename="a.bin"\r\n\r\n',
    "\r\n--x--\r\n",
  ];
  const headers = {
    host: domain,
    origin,
    "content-type": "multipart/form-data; boundary=x",
    "content-length": size + frame.join("").length,
  };
  const options = { ...connection(), host: address, path, method: "POST", headers, agent: false };
  const request = https.request(options);
  const answered = once(request, "response");
  pipeline(multipart(content, frame), request).catch(() => {});
  const [response] = (await answered) as [IncomingMessage];
  const body = await text(response);
  request.destroy();
  return { status: response.statusCode, body };
}

/** Fetches a file, and reads none of it until `ready`. Returns the digest of what came. */
export async function download(path: string, ready?: Promise<unknown>): Promise<string> {
  const options = { ...connection(), host: address, path, headers: { host: domain }, agent: false };
  const [response] = (await once(https.get(options), "response")) as [IncomingMessage];
  await ready;
  const digest = createHash("sha256");
  for await (const chunk of response) digest.update(chunk);
  return digest.digest("hex");
}

/** The digest of each file that has been uploaded, in no special order. */
export async function papers(): Promise<Set<string>> {
  const paths: string[] = JSON.parse((await visit("/probe/papers")).body);
  return new Set(await Promise.all(paths.map((path) => download(path))));
}

export const liveVersion = async (): Promise<string> =>
  JSON.parse((await visit("/probe/version")).body).version;
export const hits = async (): Promise<string[]> => JSON.parse((await visit("/probe/hits")).body);
export const addHit = (label: string, agent?: https.Agent): Promise<Reply> =>
  visit("/probe/hits", { body: JSON.stringify({ label }), agent });

/**
 * A websocket that reconnects as a page's does. `heard` gets each message, and the code of each
 * close.
 */
export function listen(): { heard: (string | number)[] } & Disposable {
  const heard: (string | number)[] = [];
  let client: WebSocket;
  const open = (): void => {
    client = new WebSocket(`wss://${address}/probe/socket`, {
      ...connection(),
      origin,
      headers: { host: domain },
    });
    client.on("message", (message) => heard.push(String(message)));
    client.on("error", (error) => heard.push(error.message));
    client.on("close", (code) => {
      heard.push(code);
      if (code === 1012) open();
    });
  };
  open();
  return { heard, [Symbol.dispose]: () => client.terminate() };
}

export interface Traffic {
  requests: number;
  failures: string[];
  /** The label of each write that was acknowledged. */
  written: string[];
}

const longestLoadMs = 600_000;

/**
 * Keeps visitors reading and writing while `action` runs, on kept-alive connections and on new
 * ones.
 */
export async function underLoad(action: () => Promise<unknown>): Promise<Traffic> {
  const traffic: Traffic = { requests: 0, failures: [], written: [] };
  const agent = new https.Agent({ keepAlive: true });
  let endsAt = Date.now() + longestLoadMs;
  const write = async (through?: https.Agent): Promise<Reply> => {
    const label = randomUUID();
    const reply = await addHit(label, through);
    if (reply.status === 200) traffic.written.push(label);
    return reply;
  };
  const kinds = [
    ...Array.from({ length: 4 }, () => () => write(agent)),
    () => write(),
    () => visit("/", { agent }),
    () => visit("/about/", { agent }),
    () => visit("/probe/slow", { agent }),
  ];
  const visitors = kinds.map(async (request) => {
    for (; Date.now() < endsAt; await sleep(20)) {
      const reply = await request().catch((error: Error) => ({ status: 0, body: error.message }));
      traffic.requests++;
      if (reply.status !== 200)
        traffic.failures.push(`${reply.status} ${reply.body.slice(0, 200)}`);
    }
  });
  try {
    await action();
    await sleep(500);
  } finally {
    endsAt = 0;
    await Promise.all(visitors);
    agent.destroy();
  }
  return traffic;
}
