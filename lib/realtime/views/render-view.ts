import { hash } from "node:crypto";
import { decodeJson } from "../../db/documents/json.ts";
import { trackReads } from "../../db/queries/driver.ts";
import { hasRules, putUnderRules } from "../../db/rules/restrict.ts";
import { insideView, type RuleUse } from "../../db/rules/view-ctx.ts";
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
  readsSession: boolean;
} & RuleUse &
  ({ output: string } | { output?: undefined; error: unknown });

/** Who a render is for, and which parts of that it has looked at. */
interface IdentityUse extends RuleUse {
  identity: Identity;
  readsUser: boolean;
  readsSession: boolean;
}

type ViewCtx = { [insideView]: IdentityUse };

// Every ctx has the same two getters, which V8 then makes and reads far more quickly. They are
// enumerable, so that a copy of the ctx counts as a read of both.
const identityGetters: PropertyDescriptorMap = {
  user: {
    enumerable: true,
    configurable: true,
    get(this: ViewCtx) {
      this[insideView].readsUser = true;
      return this[insideView].identity.user;
    },
  },
  session: {
    enumerable: true,
    configurable: true,
    get(this: ViewCtx) {
      this[insideView].readsSession = true;
      return this[insideView].identity.session;
    },
  },
};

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
  const use = { identity, readsUser: false, readsSession: false, isRuled: false };
  const keys = Object.assign({}, sys, reads && trackReads(sys, reads), { [insideView]: use });
  const ctx = Object.defineProperties(keys, identityGetters);
  if (hasRules(sys)) putUnderRules(ctx);
  const outcome = (): Pick<RenderedView, "personal" | "readsSession" | "isRuled"> => ({
    personal: use.readsUser || use.readsSession,
    readsSession: use.readsSession,
    isRuled: use.isRuled,
  });

  try {
    const markup = definition.render(ctx, decodeJson(props) as never);
    const output = await renderIn({ ctx, inline }, markup);
    return Object.assign(outcome(), { output });
  } catch (error) {
    return Object.assign(outcome(), { error });
  }
}
