import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { broadcast, get, group, implement, respond, signalRoute, signedIn } from "bothy";
import { build } from "rolldown";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import { serve } from "../realtime.fixture.ts";
import { api, signals } from "./contexts.fixture.ts";

const chromium = await launchChromium();
afterAll(() => chromium.close());

/** A page's script, which reaches the contexts by the given expressions. */
async function bundle(apiExpression, signalsExpression, imports = "") {
  const folder = mkdtempSync(join(tmpdir(), "bothy-bundle-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const input = join(folder, "main.js");
  writeFileSync(
    input,
    `import { caller, subscribe } from ${JSON.stringify(resolve("lib/rpc/index.ts"))}; ${imports}
     const show = (value) => document.querySelector("p").append(value instanceof Date ? "Date " : value + " ");
     window.call = () => caller(${apiExpression}).whoami().then(({ email }) => email, (error) => error.code);
     window.listen = () => subscribe(${signalsExpression}, show, { onStatus: show });`,
  );
  const [chunk] = (await build({ input, write: false, output: { minify: true } })).output;
  return { code: chunk.code, hasZod: chunk.moduleIds.some((id) => id.includes("/zod/")) };
}

const contexts = `import { api, signals } from ${JSON.stringify(`${import.meta.dirname}/contexts.fixture.ts`)};`;

test.each([
  ["the contexts", ["api", "signals", contexts], true, "Date"],
  ["their paths alone", ['"/api"', '"/signals"'], false, "1970-01-01T00:00:00.000Z"],
])(
  "a bundle that uses %s calls and subscribes under the strict policy",
  async (_, source, withZod, shown) => {
    const { code, hasZod } = await bundle(...source);
    expect(hasZod).toBe(withZod);
    const app = await serve({
      routes: [
        get("/", () => [<script type="module" src="/main.js" />, <p />]),
        get("/main.js", () => respond(code, { headers: { "content-type": "text/javascript" } })),
        group("", { use: [signedIn] }, [
          implement(api, { whoami: (ctx) => ctx.user }),
          signalRoute(signals),
        ]),
      ],
    });
    const page = await newPage(chromium);
    onTestFinished(() => page.context().close());
    await page.addInitScript(() =>
      addEventListener("securitypolicyviolation", (event) => reportError(event.blockedURI)),
    );
    await page.goto(app.server.url);
    expect(await page.evaluate("call()")).toBe("E_SIGNED_OUT");
    const { cookies } = await app.signIn("a@example.com");
    await page
      .context()
      .addCookies([...cookies].map(([name, value]) => ({ name, value, url: app.server.url })));
    expect(await page.evaluate("call()")).toBe("a@example.com");
    await page.evaluate("void listen()");
    await expect.poll(() => page.textContent("p")).toBe("connecting open ");
    await broadcast(app, signals, new Date(0));
    await expect.poll(() => page.textContent("p")).toBe(`connecting open ${shown} `);
    expect(page.faults).toEqual([]);
  },
);
