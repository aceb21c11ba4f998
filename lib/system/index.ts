export { type Feature, feature } from "./feature.ts";
export { stopSystem } from "./lifecycle.ts";
export { render, withCtx } from "./render.ts";
export type { Config } from "./settings.ts";
export type { App, Component, Ctx, System, User } from "./system.ts";
