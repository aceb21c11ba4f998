import { hash } from "node:crypto";
import { decodeJson } from "../../db/documents/json.ts";
import { trackReads } from "../../db/queries/driver.ts";
import type { ReadTracker } from "../../db/store/store.ts";
import { type Rendering, renderIn } from "../../html/markup.ts";
import type { System } from "../../system/system.ts";
import { hashCharacters } from "../protocol.ts";
import type { ViewDefinition } from "./definitions.ts";
import type { Identity } from "./identity.ts";

/** The output of a render, or its error. */
export type RenderedView = {
  /** Whether it read `ctx.user` or `ctx.session`. If not, it would be the same for anyone. */
  personal: boolean;
} & ({ output: string } | { output?: undefined; error: unknown });

/** The key that marks the ctx of a live view's render. */
export const insideView = Symbol("insideView");

export const hashOfHtml = (html: string): string =>
  hash("sha256", html, "base64url").slice(0, hashCharacters);

/**
 * Renders a view from the bare system and an identity. The render for the page is made in the same
 * way as every update, so nothing of one person's request can get into what others are sent.
 */
export async function renderView(
  sys: System,
  definition: ViewDefinition,
  props: string,
  identity: Identity,
  { reads, inline = [] }: { reads?: ReadTracker; inline?: Rendering["inline"] },
): Promise<RenderedView> {
  let personal = false;
  const ctx = {
    ...sys,
    ...(reads && trackReads(sys, reads)),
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
    const output = await renderIn({ ctx, inline }, markup);
    return { personal, output };
  } catch (error) {
    return { personal, error };
  }
}
