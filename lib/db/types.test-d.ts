import { desc, eq } from "drizzle-orm";
import { expectTypeOf } from "vitest";
import { z } from "zod";
import type { Ctx } from "../system/system.ts";
import {
  asOf,
  type Doc,
  doc,
  history,
  lookup,
  op,
  ref,
  schemaOf,
  submitTx,
  transact,
} from "./index.ts";

declare const ctx: Ctx;
declare const id: string;

const user = doc(
  "user",
  {
    email: z.email(),
    foo: z.string().optional(),
    tags: z.set(z.string()).optional(),
    roles: z.array(z.enum(["admin", "guest"])).default([]),
    credits: z.int().default(0),
    big: z.bigint().optional(),
    home: z.object({ lines: z.array(z.string()) }).nullable(),
    joinedAt: z.date(),
  },
  { unique: ["email", ["foo", "credits"]], index: ["joinedAt"] },
);
const msg = doc("msg", { userId: ref(user), replyTo: ref(() => msg).optional(), text: z.string() });
const span = doc(
  "span",
  z.object({ from: z.int(), to: z.int() }).refine((each) => each.from < each.to),
  { unique: ["from"] },
);

expectTypeOf<Doc<typeof msg>>().toEqualTypeOf<{
  id: string;
  userId: string;
  replyTo?: string;
  text: string;
}>();
expectTypeOf(schemaOf(span).parse({})).toEqualTypeOf<{ id: string; from: number; to: number }>();

const { docs } = await submitTx(ctx, [
  op.merge(
    user,
    { email: "" },
    { id, joinedAt: op.orElse(op.now), home: op.orElse({ lines: [""] }) },
  ),
  op.update(user, id, {
    tags: op.union("a"),
    credits: op.add(-50),
    foo: op.dissoc,
    big: op.add(1n),
  }),
  op.put(msg, { userId: id, text: "" }),
  op.delete(msg, id),
  op.match(user, { foo: "", credits: 1 }, { foo: undefined }),
  op.update(user, id, {
    roles: op.difference("admin"),
    home: null,
    tags: op.orElse(new Set([""])),
  }),
]);
expectTypeOf(docs[0]).toEqualTypeOf<Doc<typeof user>>();
expectTypeOf(docs[2]).toEqualTypeOf<Doc<typeof msg>>();
expectTypeOf(docs[3]).toEqualTypeOf<undefined>();
expectTypeOf(
  (
    await submitTx(
      ctx,
      [id].map((each) => op.update(msg, each, {})),
    )
  ).docs,
).toEqualTypeOf<Doc<typeof msg>[]>();

expectTypeOf(await lookup(asOf(ctx, 1), span, { from: 1 })).toEqualTypeOf<
  Doc<typeof span> | undefined
>();
expectTypeOf((await history(ctx, msg, id))[0]?.doc).toEqualTypeOf<Doc<typeof msg> | undefined>();
expectTypeOf(await transact({ ...ctx, extra: 1 }, async (tx) => tx.extra)).toEqualTypeOf<number>();
expectTypeOf(await ctx.db.select().from(user).orderBy(desc(user.joinedAt))).toExtend<
  Doc<typeof user>[]
>();
expectTypeOf(
  await ctx.db
    .select({ foo: user.foo, text: msg.text })
    .from(user)
    .leftJoin(msg, eq(msg.userId, user.id)),
).toEqualTypeOf<{ foo: string | undefined; text: string | null }[]>();
await ctx.db.insert(user).values({ email: "", joinedAt: new Date() });
// A nullable field may be left out or removed, and is then null.
const nulled = await submitTx(ctx, [
  op.put(user, { email: "", joinedAt: op.now }),
  op.update(user, id, { home: op.dissoc }),
]);
expectTypeOf(nulled.docs[0].home).toEqualTypeOf<{ lines: string[] } | null>();

// @ts-expect-error A misspelt field.
op.update(user, id, { emial: "" });
// @ts-expect-error A value of the wrong type.
op.update(user, id, { credits: "1" });
// @ts-expect-error A required field is missing.
op.put(msg, { text: "" });
// @ts-expect-error A required field cannot be removed.
op.update(user, id, { email: op.dissoc });
// @ts-expect-error Only a date can be now.
op.update(user, id, { foo: op.now });
// @ts-expect-error Only a number can be added to.
op.update(user, id, { foo: op.add(1) });
// @ts-expect-error An item of the wrong type.
op.update(user, id, { roles: op.union("owner") });
// @ts-expect-error A fallback of the wrong type.
op.update(user, id, { credits: op.orElse("") });
// @ts-expect-error Not a unique key.
op.merge(user, { joinedAt: new Date() }, {});
// @ts-expect-error Half of a compound key.
await lookup(ctx, user, { foo: "" });
// @ts-expect-error No unique key but the id.
await lookup(ctx, msg, { text: "" });
// @ts-expect-error A key that is not a field.
doc("a", { email: z.email() }, { unique: ["emial"] });
// @ts-expect-error A value of the wrong type, in Drizzle.
eq(user.joinedAt, "yesterday");
