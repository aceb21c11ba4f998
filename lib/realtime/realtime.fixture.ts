import { once } from "node:events";
import { doc, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { expect, onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { z } from "zod";
import { applyPatch } from "./html-patch.ts";

export const user = doc(
  "user",
  { email: z.email(), name: z.string().optional() },
  { unique: ["email"] },
);
export const msg = doc("msg", { room: z.string(), text: z.string() });
export const other = doc("other", { text: z.string() });

/** An app on a real port, which ends with the test. */
export async function serve(feature, env = {}) {
  const app = await testSystem(
    { schema: { user, msg, other }, features: [feature], env: { PORT: "0", ...env } },
    [useServer],
  );
  onTestFinished(() => app.close());
  return app;
}

export const cookieOf = (browser) =>
  [...browser.cookies].map(([name, value]) => `${name}=${value}`).join("; ");

/**
 * A websocket with a browser's cookies. `messages` holds what it has been sent, less the answers to
 * `roundTrip`.
 */
export async function openSocket(url, browser = { cookies: [] }, onMessage = (_) => {}) {
  const socket = new WebSocket(url, {
    origin: new URL(url).origin,
    headers: { cookie: cookieOf(browser) },
  });
  const messages = [];
  socket.on("message", (data) => {
    const message = JSON.parse(data);
    if (message.pong) return socket.emit("answered");
    messages.push(message);
    onMessage(message);
  });
  const closed = new Promise((resolve) => socket.on("close", resolve));
  await once(socket, "open");
  const send = (message) => socket.send(JSON.stringify(message));
  const roundTrip = () => {
    send({ ping: true });
    return once(socket, "answered");
  };
  return { messages, send, roundTrip, closed, close: () => socket.close() };
}

/** What a browser would send for each live view in some HTML. */
export const ordersIn = (html) =>
  [...html.matchAll(/data-live="([^"]+)" data-live-hash="([^"]+)"/g)].map(
    ([, follow, hash], id) => ({
      follow,
      hash,
      id,
    }),
  );

/** The HTML of each live view in a page. No view may hold an element with its own tag. */
export const viewsIn = (html) =>
  [...html.matchAll(/<(\w+) data-live="[^"]+" data-live-hash="[^"]+"(.*?<\/\1>)/gs)].map(
    ([, tag, rest]) => `<${tag}${rest}`,
  );

/** Loads a page and follows its views, with patches. `views` has the HTML that each shows. */
export async function openPage(app, browser, path) {
  const html = await (await browser.get(path)).text();
  const views = viewsIn(html);
  const tab = await openSocket(`${app.server.url}/_bothy/live`, browser, (message) => {
    const { id, html, patch } = message;
    views[id] = patch ? applyPatch(views[id], patch) : (html ?? views[id]);
  });
  for (const order of ordersIn(html)) tab.send({ ...order, patches: "now" });
  await expect
    .poll(() => tab.messages.length, { interval: 5 })
    .toBeGreaterThanOrEqual(views.length);
  return { ...tab, views };
}
