// What several steps look at.
import { once } from "node:events";
import { connect } from "node:net";
import { expect } from "vitest";
import { asRoot } from "./developer.ts";
import { address, hits, underLoad, visit } from "./visitor.ts";

export const repository = "app@server.example.com:repo.git";
export const secrets = "config/prod.secret.env";
export const appPids = (): Promise<string> =>
  asRoot("systemctl show --value -p MainPID app@blue app@green | grep '^[1-9]'");
export const list = async (folder: string): Promise<string[]> =>
  (await asRoot(`ls /home/app/${folder}`)).split("\n");
export const stylesheet = async (): Promise<string> =>
  /\/assets\/[^"]+\.css/.exec((await visit("/")).body)?.[0] ?? "";

export async function losesNothing(action: () => Promise<unknown>): Promise<void> {
  const { requests, failures, written } = await underLoad(action);
  console.log(`${requests} requests, ${written.length} of them writes: ${failures.length} failed`);
  expect(failures).toEqual([]);
  expect(written.length).toBeGreaterThan(20);
  const stored = new Set(await hits());
  expect(written.filter((label) => !stored.has(label))).toEqual([]);
}

async function isOpen(port: number): Promise<boolean> {
  const socket = connect(port, address);
  const connected = once(socket, "connect", { signal: AbortSignal.timeout(3000) });
  return connected
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export async function expectFirewall(): Promise<void> {
  await asRoot(`systemd-run -q --collect --unit=stray node -e 'net.createServer().listen(9999)'
    until ss -Htln | grep -q :9999; do sleep 0.2; done`);
  expect(await Promise.all([22, 2222, 80, 443, 9999, 8081, 8082].map(isOpen))).toEqual([
    true,
    true,
    true,
    true,
    false,
    false,
    false,
  ]);
  await asRoot("systemctl stop stray");
}
