// Declares a live view, and renders it into a page with a ticket and the browser script. From then
// on, view-registry.ts and shared-view.ts keep the page up to date.

import { encodeJson } from "../../db/documents/json.ts";
import { unsharedReads } from "../../db/following/render-reads.ts";
import { insideView } from "../../db/rules/view-ctx.ts";
import { type Child, deferred, type Markup, type Rendering, raw } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { isRequest } from "../../web/request/request-ctx.ts";
import { ScriptTag } from "../script.tsx";
import { declaredViews, definitionOf, type ViewDefinition } from "./definitions.ts";
import { followingLine } from "./explain-following.ts";
import { identityKey } from "./identity.ts";
import { hashOfHtml, renderView } from "./render-view.ts";
import { singleRoot, withAttributes } from "./single-root.ts";
import { sealTicket } from "./ticket.ts";
import { countView } from "./view-limit.ts";

const mostPropsBytes = 8192;
const leastRefreshSeconds = 0.1;
const mostRefreshSeconds = 86_400;

interface LiveOptions {
  /** Also renders again this often, for what changes with no commit, such as the time. */
  refreshSeconds?: number;
}

const invalidView = (name: string, problem: string, cause?: unknown): BothyError =>
  new BothyError("E_LIVE_INVALID", `The live view ${JSON.stringify(name)} ${problem}`, { cause });

function encodeProps(name: string, props: unknown): string {
  let text: string;
  try {
    text = encodeJson(props ?? {});
  } catch (cause) {
    const reason = (cause as Error).message;
    const problem = `takes only data as props, and no markup or children. ${reason}.`;
    throw invalidView(name, problem, cause);
  }

  if (Buffer.byteLength(text) > mostPropsBytes) {
    throw invalidView(
      name,
      `has over ${mostPropsBytes} bytes of props. Pass an id, and read the rest inside the view.`,
    );
  }
  return text;
}

async function renderInPage(
  rendering: Rendering,
  name: string,
  definition: ViewDefinition,
  props: string,
): Promise<Markup> {
  const ctx = rendering.ctx as Ctx;
  // Updates find their view by name, so this page would be sent the other view's output.
  if (definitionOf(ctx, name) !== definition) {
    const advice = "Give each view its own name, and declare it at the top level of a module.";
    throw invalidView(name, `is declared twice. ${advice}`);
  }
  if (!ctx.store) {
    const advice = "Serve the page by get().";
    throw invalidView(name, `needs the database, so it cannot be in a static page. ${advice}`);
  }

  countView(rendering, name);

  const sys = isRequest(ctx) ? ctx.exchange.system : ctx;
  const reads = ctx.config.DEBUG_REQUESTS ? await unsharedReads(ctx.store.database) : undefined;
  const rendered = await renderView(sys, definition, props, ctx, {
    reads,
    inline: rendering.inline,
  });
  if (rendered.output === undefined) throw rendered.error;
  if (reads) {
    if (rendered.personal && ctx.user) reads.noteLogRead("user", ctx.user.id);
    ctx.log.info(followingLine(name, reads.end()));
  }

  const html = singleRoot(rendered.output);
  const holder = ctx.user && identityKey(ctx);
  const token = sealTicket(ctx, { name, props, holder, isRuled: rendered.isRuled || undefined });
  const attributes = ` data-live="${token}" data-live-hash="${hashOfHtml(html)}"`;
  return (
    <>
      <ScriptTag />
      {raw(withAttributes(html, attributes))}
    </>
  );
}

function checkRefreshSeconds(name: string, seconds: number): void {
  if (seconds >= leastRefreshSeconds && seconds <= mostRefreshSeconds) return;
  const range = `from ${leastRefreshSeconds} to ${mostRefreshSeconds}`;
  throw invalidView(name, `has refreshSeconds ${seconds}, which must be ${range}.`);
}

/**
 * A component that renders in the page, and again in every open tab after a commit that may change
 * what it read. Its ctx has `user` and `session`, but nothing else of a request. Viewers share one
 * render unless it reads one of those two. Declare it at the top level of a module, under a name
 * that no other view has.
 *
 * @example const Messages = live("messages", async (ctx, props: { room: string }) => <ul>…</ul>);
 */
export function live<Props extends object = Record<never, never>>(
  name: string,
  render: (ctx: Ctx, props: Props) => Child,
  { refreshSeconds }: LiveOptions = {},
): (props: Props) => Markup {
  if (typeof name !== "string" || typeof render !== "function") {
    throw invalidView(name, "needs a name and a function.");
  }
  if (refreshSeconds !== undefined) checkRefreshSeconds(name, refreshSeconds);

  const definition: ViewDefinition = { render, refreshSeconds };
  declaredViews.set(name, definition);

  return (props) =>
    deferred((rendering) => {
      const ctx = rendering.ctx as Ctx;
      // Inside another view this is a plain component, whose reads count as the outer view's.
      if (insideView in ctx) return render(ctx, props);
      return renderInPage(rendering, name, definition, encodeProps(name, props));
    });
}
