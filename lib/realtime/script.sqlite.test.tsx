import { get, Signals } from "bothy";
import { expect, test } from "vitest";
import { signals } from "./browser/contexts.fixture.ts";
import { serve } from "./realtime.fixture.ts";

test("the script is one bundle, cached for good only under its current version", async () => {
  const app = await serve({ routes: [get("/", () => <Signals context={signals} />)] });
  const html = await (await fetch(app.server.url)).text();
  const [address] = /\/_bothy\/realtime\.js\?v=[\w-]{10}(?=")/.exec(html);

  const current = await fetch(new URL(address, app.server.url));
  expect(current.headers.get("content-type")).toBe("text/javascript; charset=utf-8");
  expect(current.headers.get("cache-control")).toBe("public, max-age=31536000, immutable");
  const text = await current.text();
  expect(text).toContain("/_bothy/live");
  expect(text).not.toMatch(/\b(import|require)\b/);

  const outdated = await fetch(new URL("/_bothy/realtime.js?v=older", app.server.url));
  expect(outdated.headers.get("cache-control")).toBe("no-cache");
  expect(await outdated.text()).toBe(text);
});
