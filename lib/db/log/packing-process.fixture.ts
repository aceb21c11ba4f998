import { z } from "zod";
import { startSystem, useConfig } from "../../start.ts";
import { doc, op, submitTx, useDb } from "../index.ts";

// Run as a program, this is an app that counts views of long articles until it is killed.

export const article = doc("article", { id: z.string(), body: z.string(), views: z.int() });
export const articleIds = ["a", "b", "c"];
export const bodyOf = (id: string): string => `The article ${id}. `.repeat(1300);

export const view = (id: string) =>
  op.merge(article, id, { body: op.orElse(bodyOf(id)), views: op.add(1) });

if (import.meta.main) {
  const ctx = await startSystem({ schema: { article }, features: [] }, [useConfig, useDb]);
  while (true) await Promise.all(articleIds.map((id) => submitTx(ctx, [view(id)])));
}
