// Checked by tsc, and never run.
import { expectTypeOf } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { signedIn } from "../auth/index.ts";
import { doc, lookup } from "../db/index.ts";
import { caller, rpcContext, signalContext, subscribe } from "../rpc/index.ts";
import { feature } from "../system/feature.ts";
import type { Ctx, User } from "../system/system.ts";
import { group } from "../web/index.ts";
import { broadcast, implement, live, signalRoute } from "./index.ts";

declare const ctx: Ctx;
const user = doc("user", { email: z.email(), token: z.string() });
const seconds = z.codec(z.int(), z.date(), {
  decode: (n) => new Date(n * 1000),
  encode: (d) => d.getTime() / 1000,
});
const api = rpcContext("/api", {
  getUser: { input: z.object({ id: z.uuid() }), output: z.object({ email: z.email() }) },
  shift: {
    input: z.object({
      times: z.array(seconds).optional(),
      by: z.int().default(1),
      n: z.string().transform(Number),
    }),
    output: z.object({ at: seconds, seen: z.set(z.date()) }),
  },
  small: { input: mini.object({ n: mini.bigint() }) },
  bare: {},
});

const client = caller(api);
expectTypeOf(client.getUser).returns.resolves.toEqualTypeOf<{ email: string }>();
expectTypeOf(client.shift)
  .parameter(0)
  .toEqualTypeOf<{ times?: Date[] | undefined; by?: number; n: string }>();
expectTypeOf(client.shift).returns.resolves.toEqualTypeOf<{ at: Date; seen: Set<Date> }>();
expectTypeOf(client.small).parameter(0).toEqualTypeOf<{ n: bigint }>();
client.bare();
// @ts-expect-error The input is required.
client.getUser();
expectTypeOf(caller<typeof api>("/api").shift).returns.resolves.toEqualTypeOf<{
  at: number;
  seen: string[];
}>();

feature({
  routes: [
    group("", { use: [signedIn] }, [
      implement(api, {
        getUser: (ctx, { id }) => lookup(ctx, user, id),
        shift: (ctx, input) => {
          expectTypeOf(ctx.user).toExtend<User>();
          expectTypeOf(input).toEqualTypeOf<{
            times?: Date[] | undefined;
            by: number;
            n: number;
          }>();
          return { at: new Date(), seen: new Set<Date>() };
        },
        small: () => {},
        bare: () => {},
      }),
    ]),
  ],
});

const one = rpcContext("/one", { count: { output: z.int() } });
// @ts-expect-error A call is missing.
implement(one, {});
// @ts-expect-error There is no such call.
implement(one, { count: () => 1, other: () => 1 });
// @ts-expect-error The output is of another type.
implement(one, { count: () => "1" });
// @ts-expect-error Outside a guard there may be no user.
implement(one, { count: (ctx) => ctx.user.id.length });

const signals = signalContext("/signals", z.enum(["wakeup"]));
feature({
  routes: [
    group("", { use: [signedIn] }, [
      signalRoute(signals, { authorize: (ctx, topic) => topic === ctx.user.id }),
    ]),
  ],
});
subscribe(signals, (signal) => expectTypeOf(signal).toEqualTypeOf<"wakeup">());
subscribe<typeof signals>("/signals", (signal) => expectTypeOf(signal).toEqualTypeOf<"wakeup">());
// @ts-expect-error There is no such signal.
broadcast(ctx, signals, "sleep");
// @ts-expect-error There may be no user.
broadcast(ctx, signals, "wakeup", { to: ctx.user?.id });

const Room = live("room", async (_ctx, props: { room: string }) => <p>{props.room}</p>);
const Clock = live("clock", () => <p>noon</p>);
<Room room="a" />;
<Clock />;
// @ts-expect-error A prop is missing.
<Room />;
