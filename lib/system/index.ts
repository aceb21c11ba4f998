export { type Feature, feature } from "./feature.ts";
export { render, withCtx } from "./render.ts";
export type { Config } from "./settings.ts";
export {
  type App,
  type Component,
  type Ctx,
  type System,
  stopSystem,
  type User,
} from "./system.ts";
