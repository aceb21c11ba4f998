export { BothyError } from "./error.ts";
