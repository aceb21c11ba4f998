// Stands in for bounded-schema.ts in a browser's bundle, by the "browser" field of package.json. A
// browser checks only its own input and its server's answers, so it needs no bound on the work.

export { runSchema as runBounded } from "./zod-internals.ts";
