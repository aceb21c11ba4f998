// The markup that ../browser/signal-elements.ts looks for.

import type { Markup } from "../../html/markup.ts";
import type { SignalContext } from "../../rpc/context.ts";
import { ScriptTag } from "../script.tsx";

/**
 * Turns signals into DOM events for as long as it is in the page: `signal` for each, `signal:NAME`
 * where the value or its `type` is a string, and `bothy:reconnect` after a gap. The events bubble,
 * and `detail.value` holds the signal as JSON.
 *
 * @example
 * <div hx-get="/inbox" hx-trigger="signal:wakeup from:body" />
 * <Signals context={signals} />
 */
export const Signals = ({ context, topic }: { context: SignalContext; topic?: string }): Markup => (
  <>
    <ScriptTag />
    <template data-signals={context.path} data-topic={topic} />
  </>
);
