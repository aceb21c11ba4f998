import type { Rendering } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { isProd } from "../../system/settings.ts";
import type { Ctx } from "../../system/system.ts";
import { mostViews } from "../protocol.ts";

export const tooManyViews = (name: string): BothyError =>
  new BothyError(
    "E_LIVE_INVALID",
    `A page has more than ${mostViews} live views, so ${JSON.stringify(name)} and those after it ` +
      "get no updates. Make the whole list one view, or show it in pages.",
  );

const viewCounts = new WeakMap<Rendering, number>();

/**
 * Counts a view in a page. Past the limit the page fails, so that its author sees why. In
 * production a page that is not all live is better than none, so there it is only logged.
 */
export function countView(rendering: Rendering, name: string): void {
  const count = (viewCounts.get(rendering) ?? 0) + 1;
  viewCounts.set(rendering, count);
  if (count !== mostViews + 1) return;

  const { config, log } = rendering.ctx as Ctx;
  if (!isProd(config)) throw tooManyViews(name);
  log.error({ view: name }, tooManyViews(name).message);
}
