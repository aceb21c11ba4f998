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

type Flag = boolean | "true" | "false";
type Values = string | Record<string, unknown>;

interface Htmx {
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
  "hx-swap-oob"?: Flag | SwapStyle | `${SwapStyle}${":" | " "}${string}`;
  "hx-select"?: string;
  "hx-select-oob"?: string;
  "hx-include"?: string;
  "hx-vals"?: Values;
  "hx-headers"?: Values;
  "hx-config"?: Values;
  "hx-confirm"?: string;
  "hx-indicator"?: string;
  "hx-disable"?: string;
  "hx-sync"?: string;
  "hx-boost"?: boolean | string;
  "hx-push-url"?: boolean | string;
  "hx-replace-url"?: boolean | string;
  "hx-encoding"?: "multipart/form-data" | "application/x-www-form-urlencoded";
  "hx-validate"?: Flag;
}

/** Attributes that act by being present, so that `false` would switch them on. */
type Switches = {
  [Name in
    | "preserve"
    | "ignore"
    | "history-elt"
    | "morph-skip"
    | "morph-skip-children"
    | "ws:send" as `hx-${Name}`]?: true | "";
};

type Inherited = { [Name in keyof Htmx as `${Name}:inherited`]: Htmx[Name] };

interface Common extends Htmx, Inherited, Switches {
  "hx-ws:connect"?: string;
  /** hyperscript */
  _?: string;
  class?: string;
  style?: string | Record<string, string | number | undefined>;
  children?: Child;
  key?: unknown;
}

/** Hono's list of each element's attributes, less its index signatures and its browser-side event handlers. */
type Standard<Attributes> = {
  [Name in keyof Attributes as string extends Name
    ? never
    : Name extends keyof Common | `on${string}`
      ? never
      : Name]: Attributes[Name] | Markup;
};

type Open = Common & Record<string, unknown>;
type Listed = Standard<{ [Tag in keyof Hono.IntrinsicElements]: unknown }>;

type HtmlElements = {
  [Tag in keyof Listed | "data" | "style"]: Standard<Hono.IntrinsicElements[Tag]> & Open;
};

/** Known attributes have their values checked. Other attributes and tags, such as SVG's, are let through. */
export type Elements = HtmlElements & Record<string, Open>;
