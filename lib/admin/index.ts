export { admin } from "./dashboard.ts";
