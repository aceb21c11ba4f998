import { setTimeout as sleep } from "node:timers/promises";
import type { Locator, Page } from "playwright-core";

const latencyMs = 500;

/**
 * Makes a page's answers come late. Returns a function that clicks twice before the first answer,
 * which Playwright's own clicks would wait for. With `asDouble: false` the browser takes the two
 * for separate clicks, as of someone who is impatient.
 */
export async function slowLine(page: Page) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("Network.enable");
  await devTools.send("Network.emulateNetworkConditions", {
    offline: false,
    latency: latencyMs,
    downloadThroughput: -1,
    uploadThroughput: -1,
  });

  return async function clickTwice(button: Locator, { asDouble = true } = {}): Promise<void> {
    await button.scrollIntoViewIfNeeded();
    const { x = 0, y = 0 } = (await button.boundingBox()) ?? {};
    for (const clickCount of [1, asDouble ? 2 : 1]) {
      for (const type of ["mousePressed", "mouseReleased"] as const) {
        const event = { type, x: x + 5, y: y + 5, button: "left" as const, clickCount };
        // The page may be gone before it confirms the event.
        devTools.send("Input.dispatchMouseEvent", event).catch(() => {});
      }
      await sleep(latencyMs / 3);
    }
  };
}
