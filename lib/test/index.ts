import "./matchers.ts";

export type * from "../context.ts";
export type { Browser } from "./browser.ts";
export { checkFn } from "./check-fn.ts";
export { generate } from "./generate.ts";
export { type TestSystem, testSystem } from "./system.ts";
