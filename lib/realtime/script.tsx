import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { Markup } from "../html/markup.ts";
import { connect } from "../rpc/connect.ts";
import { listen } from "../rpc/listen.ts";
import { respond } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { morph } from "./browser/morph.ts";
import { watchPage } from "./browser/main.ts";

const path = "/_bothy/realtime.js";
export const liveSocketPath = "/_bothy/live";

function build(): { text: string; version: string } {
  const idiomorph = readFileSync(
    createRequire(import.meta.url).resolve("idiomorph/dist/idiomorph.min.js"),
    "utf8",
  );
  const parts = `{ connect: ${connect}, listen: ${listen}, morph: ${morph}, Idiomorph }`;
  const text = `${idiomorph};\n(${watchPage})(${parts}, "${liveSocketPath}", "${path}");\n`;
  return { text, version: hash("sha256", text, "base64url").slice(0, 10) };
}

let built: ReturnType<typeof build> | undefined;
const script = (): ReturnType<typeof build> => (built ??= build());

/** A browser runs a module once, however many tags name it, and htmx runs the tags in what it swaps in. */
export const ScriptTag = (): Markup => (
  <script type="module" src={`${path}?v=${script().version}`} />
);

export const scriptRoute: Route = get(path, { noDoc: true }, (ctx) => {
  const { text, version } = script();
  const caching =
    ctx.hono.req.query("v") === version ? "public, max-age=31536000, immutable" : "no-cache";
  return respond(text, {
    headers: { "content-type": "text/javascript; charset=utf-8", "cache-control": caching },
  });
});
