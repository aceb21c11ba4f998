export { explain, explainAsync } from "./check-value.ts";
export { checked } from "./checked-function.ts";
export { coerce } from "./coerce.ts";
export { BothyError } from "./error.ts";
export { fieldMessages, type Humanized, humanize, type Messages } from "./humanize.ts";
export { pinpoint } from "./pinpoint.ts";
export type { Problem } from "./problem.ts";
export { select, selectablePaths } from "./select.ts";
