import {
  feature,
  get,
  group,
  middleware,
  post,
  type RequestCtx,
  signedIn,
  socket,
  type User,
} from "bothy";
import { bearerAuth } from "hono/bearer-auth";
import { cors } from "hono/cors";
import { validator } from "hono/validator";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const withPlan = middleware(async (ctx) => (ctx.user ? { plan: "gold" } : new Response()));
const forMembers = (ctx: RequestCtx & { user: User }): string => ctx.user.email;

const apart = group("/:a", { use: [signedIn] }, [get("", (ctx) => [ctx.user.id, ctx.params.a])]);

feature({
  routes: [
    apart,
    group("/token", { use: [bearerAuth({ verifyToken: (token) => token === "a" }), withPlan] }, [
      get("", (ctx) => ctx.plan),
    ]),
    get("/token", { use: [bearerAuth({ verifyToken: (token) => token === "a" })] }, () => {}),
    // @ts-expect-error: not middleware
    group("/c", { use: [1] }, []),
    get(
      "/inline",
      { use: [signedIn, (c, next) => next().then(() => c.header("a", "b"))] },
      (ctx) => ctx.user.id,
    ),
    post(
      "/stock",
      { use: [validator("form", (value) => value)], form: z.object({ n: z.int() }) },
      (ctx) => ctx.form.n,
    ),
    group("/inline", { use: [signedIn, (c, next) => next().then(() => c.header("a", "b"))] }, [
      get("", (ctx) => ctx.user.id),
    ]),
    group("/made", { use: [signedIn] }, [
      group(
        "",
        ["/a"].map((path) => get(path, (ctx) => ctx.user.id)),
      ),
    ]),
    get("/open/:a/:b{[0-9]+}/:c?", (ctx) => {
      expectTypeOf(ctx.user).toEqualTypeOf<User | undefined>();
      expectTypeOf([ctx.params.a, ctx.params.b]).toEqualTypeOf<string[]>();
      expectTypeOf(ctx.params.c).toEqualTypeOf<string | undefined>();
      // @ts-expect-error: not in the path
      return ctx.params.d;
    }),
    group("/org/:org", { use: [cors(), signedIn], params: z.object({ org: z.int() }) }, [
      get("", forMembers),
      group("/:team", [
        post(
          "/:id",
          { use: [withPlan], form: z.object({ n: z.int() }), onInvalid: (ctx) => ctx.user.id },
          (ctx) => {
            expectTypeOf([ctx.user.id, ctx.plan, ctx.params.team, ctx.params.id]).toEqualTypeOf<
              string[]
            >();
            expectTypeOf([ctx.params.org, ctx.form.n]).toEqualTypeOf<number[]>();
          },
        ),
        socket(
          "/ws",
          { message: z.object({ n: z.int() }) },
          {
            message: (ctx, _socket, message) =>
              expectTypeOf([ctx.params.org, message.n]).toEqualTypeOf<number[]>(),
          },
        ),
      ]),
    ]),
    // @ts-expect-error: nothing signs the visitor in
    get("/unguarded", forMembers),
    // @ts-expect-error: a misspelt option
    post("/a", { fomr: z.object({}) }, () => {}),
    // @ts-expect-error: a misspelt option of a group
    group("/b", { use: [], sumary: "" }, []),
  ],
});

// @ts-expect-error: not a swap style
<div hx-swap="outerHtml" />;
// @ts-expect-error: a path is text
<div hx-get={1} />;
// @ts-expect-error: a document is not a child
<div>{{ id: 1 }}</div>;
<div
  hx-swap="beforeend scroll:bottom"
  hx-target:inherited="this"
  {...{ "hx-status:422": "swap:none" }}
  hx-ws:send
  _="on click remove me"
/>;
