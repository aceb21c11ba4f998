import { once } from "node:events";
import { existsSync } from "node:fs";
import { createInterface } from "node:readline";
import { z } from "zod";
import { startSystem, useConfig } from "../start.ts";
import { doc, lookup, op, submitTx, transact, useDb } from "./index.ts";
import { acquireLease, type Lease } from "./store/lease.ts";

// Run as a program, this is an app in another process. Each line of its input is a command.

export const entry = doc("entry", { pair: z.string(), text: z.string() });
export const counter = doc("counter", { id: z.string(), value: z.int() });

if (import.meta.main) {
  const ctx = await startSystem({ schema: { entry, counter }, features: [] }, [useConfig, useDb]);
  async function writePair(size: number): Promise<string> {
    const fields = { pair: crypto.randomUUID(), text: "x".repeat(size) };
    await submitTx(ctx, [
      op.put(entry, fields),
      op.merge(counter, "pairs", { value: op.add(1) }),
      op.put(entry, fields),
    ]);
    return fields.pair;
  }
  let lease: Lease | undefined;
  const commands: Record<string, (size: number) => Promise<unknown>> = {
    write: writePair,
    async lease() {
      lease = await acquireLease(ctx, "job", { seconds: 2 });
      return Boolean(lease);
    },
    /** Blocks the event loop until a file is there, and answers once the lease is lost. */
    async block() {
      while (!existsSync(`${process.argv[1]}.${process.pid}.unblock`));
      await once(lease.signal, "abort");
      return "lost";
    },
    async flood() {
      const writer = async (): Promise<void> => {
        for (let round = 0; round < 5000; round++) console.log(await writePair(100));
      };
      await Promise.all(Array.from({ length: 8 }, writer));
    },
    async increment() {
      for (let round = 0; round < 200; round++) {
        await transact(ctx, async (tx) => {
          const value = (await lookup(tx, counter, "n"))?.value ?? 0;
          await submitTx(tx, [op.put(counter, { id: "n", value: value + 1 })]);
        });
      }
      return "done";
    },
  };
  console.log("ready");
  for await (const line of createInterface(process.stdin)) {
    const [name = "", size] = line.split(" ");
    commands[name]?.(Number(size)).then(console.log, (error) => console.log(error.code));
  }
}
