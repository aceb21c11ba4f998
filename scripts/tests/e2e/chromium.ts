import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";

const names = ["chromium", "chromium-browser", "google-chrome"];
const quiet = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/**
 * Starts the Chromium that `CHROMIUM` names, or the first on the PATH. Playwright turns off the
 * cache that keeps whole pages for Back, unless `backForwardCache` is set.
 */
export function launchChromium({ backForwardCache = false } = {}): Promise<Browser> {
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => names.map((name) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath)
    throw new Error("The browser tests need Chromium. Install it, or set CHROMIUM to its path.");
  const ignoreDefaultArgs = backForwardCache ? ["--disable-back-forward-cache"] : [];
  return chromium.launch({ executablePath, args: quiet, ignoreDefaultArgs });
}

/**
 * A page with cookies of its own. `faults` collects uncaught errors and content security policy
 * violations.
 */
export async function newPage(
  browser: Browser,
  options?: BrowserContextOptions,
): Promise<Page & { faults: string[] }> {
  const page = await (await browser.newContext(options)).newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => {
    if (/Content Security Policy/i.test(message.text())) faults.push(message.text());
  });
  return Object.assign(page, { faults });
}
