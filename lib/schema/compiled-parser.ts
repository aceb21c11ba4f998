import { compile } from "zod/v4/core";
import { withOptimisedCopy } from "./bounded-schema.ts";
import { mayBeAsync } from "./check-value.ts";
import { containing, perSchema, type Schema } from "./structure.ts";
import { defOf } from "./zod-internals.ts";

const takesAnyKeys = containing(
  (def) =>
    ["record", "any", "unknown"].includes(def.type) ||
    (def.type === "object" && def.catchall !== undefined && defOf(def.catchall).type !== "never"),
);

/** The generated parser would merge the two sides as Zod does, in quadratic time. */
const mergesManyKeys = containing(
  (def) => def.type === "intersection" && takesAnyKeys(def.left) && takesAnyKeys(def.right),
);

/**
 * The same schema with a generated parser in front, which is several times faster on valid values.
 * A value that fails is parsed again the usual way, so a schema with the app's own rules is left
 * alone: they would run twice. Only for the server, since the compiler would weigh on a browser's
 * bundle.
 */
export const withCompiledParser = perSchema((schema) =>
  mayBeAsync(schema) || mergesManyKeys(schema) ? schema : withOptimisedCopy(schema, compile),
) as <S extends Schema>(schema: S) => S;
