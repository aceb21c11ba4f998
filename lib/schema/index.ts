export { checked } from "./checked.ts";
export { coerce } from "./coerce.ts";
export { BothyError } from "./error.ts";
export { explain, explainAsync, type Problem } from "./explain.ts";
export { fieldMessages, type Humanized, humanize, type Messages } from "./humanize.ts";
export { pinpoint } from "./pinpoint.ts";
export { select, selectablePaths } from "./select.ts";
