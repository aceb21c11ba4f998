import { encodeJson } from "../../db/documents/json.ts";
import { type Child, deferred, type Markup, type Rendering, raw } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { isRequest } from "../../web/request/request-ctx.ts";
import { ScriptTag } from "../script.tsx";
import { type Definition, declared, definitionOf } from "./definitions.ts";
import { identityKey } from "./identity.ts";
import { insideView, renderView } from "./render-view.ts";
import { withAttributes } from "./single-root.ts";
import { sealTicket } from "./ticket.ts";

const mostPropsBytes = 8192;

interface LiveOptions {
  /** Also renders again this often, for what changes with no commit, such as the time. */
  refreshSeconds?: number;
}

const invalid = (name: string, problem: string, cause?: unknown): BothyError =>
  new BothyError("E_LIVE_INVALID", `The live view ${JSON.stringify(name)} ${problem}`, { cause });

function encodeProps(name: string, props: unknown): string {
  let text: string;
  try {
    text = encodeJson(props ?? {});
  } catch (cause) {
    const reason = (cause as Error).message;
    throw invalid(name, `takes only data as props, and no markup or children. ${reason}.`, cause);
  }
  if (Buffer.byteLength(text) <= mostPropsBytes) return text;
  throw invalid(
    name,
    `has over ${mostPropsBytes} bytes of props. Pass an id, and read the rest inside the view.`,
  );
}

async function renderInPage(
  rendering: Rendering,
  name: string,
  definition: Definition,
  props: string,
): Promise<Markup> {
  const ctx = rendering.ctx as Ctx;
  // Updates find their view by name, so this page would be sent the other view's output.
  if (definitionOf(ctx, name) !== definition) {
    throw invalid(
      name,
      "is declared twice. Give each view its own name, and declare it at the top level of a module.",
    );
  }
  if (!ctx.store)
    throw invalid(
      name,
      "needs the database, so it cannot be in a static page. Serve the page by get().",
    );
  const rendered = await renderView(
    isRequest(ctx) ? ctx.exchange.system : ctx,
    definition,
    props,
    ctx,
    rendering.inline,
  );
  if (rendered.html === undefined) throw rendered.error;
  const token = sealTicket(ctx, { name, props, holder: ctx.user && identityKey(ctx) });
  return (
    <>
      <ScriptTag />
      {raw(
        withAttributes(rendered.html, ` data-live="${token}" data-live-hash="${rendered.hash}"`),
      )}
    </>
  );
}

/**
 * A component that renders in the page, and again in every open tab after a commit to a table that it read. Its ctx has
 * `user` and `session`, but nothing else of a request. Viewers share one render unless it reads one of those two.
 * Declare it at the top level of a module, under a name that no other view has.
 *
 * @example const Messages = live("messages", async (ctx, props: { room: string }) => <ul>…</ul>);
 */
export function live<Props extends object = Record<never, never>>(
  name: string,
  render: (ctx: Ctx, props: Props) => Child,
  { refreshSeconds }: LiveOptions = {},
): (props: Props) => Markup {
  if (typeof name !== "string" || typeof render !== "function")
    throw invalid(name, "needs a name and a function.");
  if (refreshSeconds !== undefined && !(refreshSeconds >= 0.1 && refreshSeconds <= 86_400)) {
    throw invalid(name, `has refreshSeconds ${refreshSeconds}, which must be from 0.1 to 86400.`);
  }
  const definition: Definition = { render, refreshSeconds };
  declared.set(name, definition);
  return (props) =>
    deferred((rendering) => {
      const ctx = rendering.ctx as Ctx;
      // Inside another view it is a plain component, whose reads count as that view's.
      return insideView in ctx
        ? render(ctx, props)
        : renderInPage(rendering, name, definition, encodeProps(name, props));
    });
}
