import { eq } from "drizzle-orm";
import { expectTypeOf } from "vitest";
import { z } from "zod";
import type { Ctx, User } from "../../system/system.ts";
import { doc } from "../documents/doc.ts";
import { asUser, unrestricted } from "./restrict.ts";
import { rule } from "./rule.ts";

const note = doc("note", { userId: z.string(), published: z.boolean() });
declare const ctx: Ctx & { plan: string };
declare const someone: User;

rule(note, {
  public: note.published,
  read: ({ user }) => eq(note.userId, user.id),
  write: ({ user }) => user.email.endsWith("@example.com") || eq(note.userId, user.id),
  delete: false,
});

// @ts-expect-error Nobody need be signed in.
rule(note, { public: ({ user }) => eq(note.userId, user.id) });
// @ts-expect-error A rule cannot wait.
rule(note, { read: async () => true });
// @ts-expect-error A text is no condition.
rule(note, { read: note.userId });
// @ts-expect-error There is no such part.
rule(note, { reed: true });

expectTypeOf(asUser(ctx, someone).user.id).toBeString();
expectTypeOf(unrestricted(ctx).plan).toBeString();
