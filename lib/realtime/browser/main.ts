// The entry of the script that comes with each live view and `<Signals>`. It follows them for as
// long as they are in the page, however they came there. ../script-text.ts tells how it is bundled.

import { scriptPath } from "../protocol.ts";
import { watchTyping } from "./editable-text.ts";
import { scanLiveViews } from "./live-views.ts";
import { scanSignalElements } from "./signal-elements.ts";

function scanPage(): void {
  // This script's tags have done their work, and would upset selectors such as :first-child.
  for (const tag of document.querySelectorAll(`script[src^="${scriptPath}"]`)) tag.remove();
  scanLiveViews();
  scanSignalElements();
}

// After a deploy, a swap may bring a newer script into a page that has an older one running.
const page = globalThis as { bothyWatching?: boolean };
if (!page.bothyWatching) {
  page.bothyWatching = true;
  watchTyping();
  new MutationObserver(scanPage).observe(document, {
    subtree: true,
    childList: true,
    attributeFilter: ["data-live", "data-signals", "data-topic"],
  });
  scanPage();
}
