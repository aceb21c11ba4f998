// The attributes that JSX accepts on each element: HTML's own, taken from Hono's types, and htmx's.

import type { JSX as Hono } from "hono/jsx/jsx-runtime";
import type { Child, Markup } from "./markup.ts";

type SwapStyle =
  | `${"inner" | "outer"}${"HTML" | "Morph"}`
  | `${"before" | "after"}${"" | "begin" | "end"}`
  | "outerSync"
  | "textContent"
  | "prepend"
  | "append"
  | "delete"
  | "none"
  | "upsert"
  | "download";

type BooleanAttribute = boolean | "true" | "false";
/** An object is written as JSON. */
type JsonAttribute = string | Record<string, unknown>;

interface HtmxAttributes {
  "hx-get"?: string;
  "hx-post"?: string;
  "hx-put"?: string;
  "hx-patch"?: string;
  "hx-delete"?: string;
  "hx-action"?: string;
  "hx-method"?: string;
  "hx-trigger"?: string;
  "hx-target"?: string;
  /** A style, then modifiers such as `scroll:top`. */
  "hx-swap"?: SwapStyle | `${SwapStyle} ${string}` | `${string}:${string}`;
  "hx-swap-oob"?: BooleanAttribute | SwapStyle | `${SwapStyle}${":" | " "}${string}`;
  "hx-select"?: string;
  "hx-select-oob"?: string;
  "hx-include"?: string;
  "hx-vals"?: JsonAttribute;
  "hx-headers"?: JsonAttribute;
  "hx-config"?: JsonAttribute;
  "hx-confirm"?: string;
  "hx-indicator"?: string;
  "hx-disable"?: string;
  "hx-sync"?: string;
  "hx-boost"?: boolean | string;
  "hx-push-url"?: boolean | string;
  "hx-replace-url"?: boolean | string;
  "hx-encoding"?: "multipart/form-data" | "application/x-www-form-urlencoded";
  "hx-validate"?: BooleanAttribute;
}

/** Attributes that act by being present, so that `false` would switch them on. */
type HtmxSwitches = {
  [Name in
    | "preserve"
    | "ignore"
    | "history-elt"
    | "morph-skip"
    | "morph-skip-children"
    | "ws:send" as `hx-${Name}`]?: true | "";
};

/** Such as `hx-target:inherited`, which also applies to the elements inside. */
type InheritedHtmxAttributes = {
  [Name in keyof HtmxAttributes as `${Name}:inherited`]: HtmxAttributes[Name];
};

/** What every element takes. */
interface CommonAttributes extends HtmxAttributes, InheritedHtmxAttributes, HtmxSwitches {
  "hx-ws:connect"?: string;
  /** A script in _hyperscript. */
  _?: string;
  class?: string;
  style?: string | Record<string, string | number | undefined>;
  children?: Child;
  key?: unknown;
}

/** Hono's attributes for an element, less its index signatures and browser-side event handlers. */
type StandardAttributes<Attributes> = {
  [Name in keyof Attributes as string extends Name
    ? never
    : Name extends keyof CommonAttributes | `on${string}`
      ? never
      : Name]: Attributes[Name] | Markup;
};

/** The common attributes, and any others unchecked. */
type OpenAttributes = CommonAttributes & Record<string, unknown>;
/** Has a key for each tag that Hono names, without its index signature for all other tags. */
type ListedTags = StandardAttributes<{ [Tag in keyof Hono.IntrinsicElements]: unknown }>;

type HtmlElements = {
  [Tag in keyof ListedTags | "data" | "style"]: StandardAttributes<Hono.IntrinsicElements[Tag]> &
    OpenAttributes;
};

/** Known attributes have their values checked. Other attributes and tags, such as SVG's, pass. */
export type Elements = HtmlElements & Record<string, OpenAttributes>;
