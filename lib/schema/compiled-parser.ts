import { compile } from "zod/v4/core";
import { mayBeAsync } from "./check-value.ts";
import { perSchema, type Schema } from "./structure.ts";

/**
 * The same schema with a generated parser in front, which is several times faster on valid values.
 * A value that fails is parsed again the usual way, so a schema with the app's own rules is left
 * alone: they would run twice. Only for the server, since the compiler would weigh on a browser's
 * bundle.
 */
export const withCompiledParser = perSchema((schema) =>
  mayBeAsync(schema) ? schema : compile(schema),
) as <S extends Schema>(schema: S) => S;
