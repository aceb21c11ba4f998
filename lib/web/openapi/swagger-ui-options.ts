// The app's `swaggerUi` key: where Swagger UI is served, and the options that it starts with.

import { z } from "zod";
import { explain } from "../../schema/check-value.ts";
import { BothyError } from "../../schema/error.ts";
import { summarize } from "../../schema/problem.ts";

export interface SwaggerUiOptions {
  /** The page's address. Default `/api/docs`. */
  path?: string;
  /** Swagger UI's own options, such as `{ docExpansion: "none" }`. They must be JSON. */
  options?: Record<string, unknown>;
}

/** Matches a path that starts with "/" and has no parameter, wildcard, query or fragment. */
const plainPath = /^\/[^:*?#]*$/;
/** Matches what a browser or the router would not take as it is written. */
const rewrittenPart = /[%{}\\\p{Cc}]|\/\/|\/\.\.?(\/|$)/u;

const jsonValue = z.json();
const option = z
  .unknown()
  .refine(
    (value) => value === undefined || jsonValue.safeParse(value).success,
    "Must be JSON, since it is sent to the browser. A function cannot be.",
  );

const swaggerUiSchema = z.strictObject({
  path: z
    .string()
    .regex(plainPath, 'Must start with "/" and have no parameters.')
    .refine(
      (path) => !rewrittenPart.test(path),
      'Must be a plain path, with no "%", braces, backslash, "//" or segment of dots.',
    )
    .optional(),
  options: z.record(z.string(), option).optional(),
});

/** Checks what the app gave, and fills in the defaults. */
export function checkSwaggerUi(given: SwaggerUiOptions | undefined): Required<SwaggerUiOptions> {
  const problems = given === undefined ? [] : explain(swaggerUiSchema, given);
  if (problems.length > 0) {
    throw new BothyError("E_CONFIG_INVALID", `In the app's swaggerUi: ${summarize(problems)}`);
  }
  return { path: given?.path ?? "/api/docs", options: given?.options ?? {} };
}
