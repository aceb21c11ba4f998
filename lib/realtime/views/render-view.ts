import { hash } from "node:crypto";
import { decodeJson } from "../../db/documents/json.ts";
import { trackReads } from "../../db/queries/driver.ts";
import { type Rendering, renderIn } from "../../html/markup.ts";
import type { System } from "../../system/system.ts";
import type { Definition } from "./definitions.ts";
import type { Identity } from "./identity.ts";
import { singleRoot } from "./single-root.ts";

/** What a render gave, and what it depends on. A failure depends on things too. */
export type Rendered = {
  tables: Set<string>;
  /** Whether it looked at who it was for. One that did not would have been the same for anyone. */
  personal: boolean;
} & ({ html: string; hash: string } | { html?: undefined; error: unknown });

/** Marks the ctx of a live render. */
export const insideView = Symbol("insideView");

/**
 * Renders from the bare system and an identity. The first render of a page is made the same way as all later ones,
 * so nothing of one person's request can get into what others are sent.
 */
export async function renderView(
  sys: System,
  definition: Definition,
  props: string,
  identity: Identity,
  inline: Rendering["inline"] = [],
): Promise<Rendered> {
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
    const html = singleRoot(
      await renderIn({ ctx, inline }, definition.render(ctx, decodeJson(props) as never)),
    );
    return { tables, personal, html, hash: hash("sha256", html, "base64url").slice(0, 16) };
  } catch (error) {
    return { tables, personal, error };
  }
}
