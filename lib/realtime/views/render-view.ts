import { hash } from "node:crypto";
import { decodeJson } from "../../db/documents/json.ts";
import { trackReads } from "../../db/queries/driver.ts";
import { type Rendering, renderIn } from "../../html/markup.ts";
import type { System } from "../../system/system.ts";
import type { ViewDefinition } from "./definitions.ts";
import type { Identity } from "./identity.ts";
import { singleRoot } from "./single-root.ts";

/** What a render read, and so which changes make it out of date. */
export interface ViewDependencies {
  tables: Set<string>;
  /** Whether it read `ctx.user` or `ctx.session`. If not, it would be the same for anyone. */
  personal: boolean;
}

/** The HTML of a render or its error. A render that failed has dependencies too. */
export type RenderedView = ViewDependencies &
  ({ html: string; hash: string } | { html?: undefined; error: unknown });

/** The key that marks the ctx of a live view's render. */
export const insideView = Symbol("insideView");

/** 96 bits, which is plenty to tell one render of a view from another. */
const hashCharacters = 16;

/**
 * Renders a view from the bare system and an identity. The render for the page is made in the same
 * way as every update, so nothing of one person's request can get into what others are sent.
 */
export async function renderView(
  sys: System,
  definition: ViewDefinition,
  props: string,
  identity: Identity,
  inline: Rendering["inline"] = [],
): Promise<RenderedView> {
  const tables = new Set<string>();
  let personal = false;
  const ctx = {
    ...sys,
    ...trackReads(sys, tables),
    [insideView]: true,
    get user() {
      personal = true;
      return identity.user;
    },
    get session() {
      personal = true;
      return identity.session;
    },
  };

  try {
    const markup = definition.render(ctx, decodeJson(props) as never);
    const html = singleRoot(await renderIn({ ctx, inline }, markup));
    const htmlHash = hash("sha256", html, "base64url").slice(0, hashCharacters);
    return { tables, personal, html, hash: htmlHash };
  } catch (error) {
    return { tables, personal, error };
  }
}
