export type { Browser } from "./browser.ts";
export { type TestSystem, testSystem } from "./system.ts";
