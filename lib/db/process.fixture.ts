import { once } from "node:events";
import { existsSync } from "node:fs";
import { createInterface } from "node:readline";
import { z } from "zod";
import { attachment } from "../schema/attachment.ts";
import { startSystem, useConfig } from "../start.ts";
import { doc, erase, lookup, op, storeFile, submitTx, transact, useDb } from "./index.ts";
import { acquireLease, type Lease } from "./store/lease.ts";

// Run as a program, this is an app in another process. Each line of its input is a command.

export const entry = doc("entry", { pair: z.string(), text: z.string() });
export const counter = doc("counter", { id: z.string(), value: z.int() });
export const paper = doc("paper", { scan: attachment() });

if (import.meta.main) {
  const schema = { entry, counter, paper };
  const ctx = await startSystem({ schema, features: [] }, [useConfig, useDb]);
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
    /** Stores files that hold their names, inside and outside `transact`, and erases some. */
    async files() {
      async function addPaper(on: typeof ctx): Promise<string> {
        const name = crypto.randomUUID();
        const scan = await storeFile(on, new File([name.repeat(10_000)], name));
        return (await submitTx(on, [op.put(paper, { scan })])).docs[0].id;
      }
      const rounds = [
        async () => console.log(await addPaper(ctx)),
        async () => console.log(await transact(ctx, addPaper)),
        async () => erase(ctx, paper, await addPaper(ctx)),
      ];
      await Promise.all(
        rounds.map(async (round) => {
          for (let count = 0; count < 500; count++) await round();
        }),
      );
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
