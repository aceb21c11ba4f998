// Describes the failures that the library answers for a route: as problem JSON, or as `apiError`
// makes them.

import { z } from "zod";
import type { RouteInfo } from "../routing/route-table.ts";
import { producedBy } from "./declared-bodies.ts";
import type { SchemaSet } from "./json-schema.ts";
import { jsonType } from "./media-types.ts";
import type { MediaTypes, Operation } from "./operation-types.ts";

/** The body that response/render-error.ts sends to a program. */
const problemDetails = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string(),
    code: z.string(),
    requestId: z.string(),
    errors: z
      .array(
        z.object({
          in: z.string(),
          path: z.array(z.union([z.string(), z.int()])),
          rule: z.string(),
          message: z.string(),
        }),
      )
      .optional(),
  })
  .meta({ id: "ProblemDetails", description: "A failure, in the form of RFC 9457." });

/** Returns a description of each failure that the library itself answers for a route, by status. */
function libraryFailures(route: RouteInfo, input: Operation): Record<string, string> {
  const failures: Record<string, string> = {};
  if (input.parameters || input.requestBody) failures[400] = "The input is not valid";
  if (producedBy(route)) failures[406] = "None of the response's content types is accepted";
  if (input.requestBody) failures[415] = "The body's content type is not supported";
  failures.default = "Another failure";
  return failures;
}

/**
 * Returns an operation's responses with the library's failures added. What an `apiError` sends is
 * known only from the route's own `responses`, and is otherwise taken to be JSON.
 */
export function withFailures(
  route: RouteInfo,
  operation: Operation,
  schemas: SchemaSet,
  hasApiError: boolean,
): Operation["responses"] {
  const declared = operation.responses;
  const responses = { ...declared };

  function contentFor(status: string): MediaTypes {
    if (!hasApiError) {
      return { "application/problem+json": { schema: schemas.describe(problemDetails) } };
    }
    const nearest = [status, `${status[0]}XX`, "default"].find((key) => declared[key]?.content);
    return (nearest && declared[nearest]?.content) || { [jsonType]: {} };
  }

  for (const [status, description] of Object.entries(libraryFailures(route, operation))) {
    const content = { ...declared[status]?.content, ...contentFor(status) };
    responses[status] = { description, ...declared[status], content };
  }

  // An error status that is declared with no body is one that the handler throws.
  for (const [status, response] of Object.entries(responses)) {
    const isBareError = /^[45]/.test(status) && !response.content;
    if (isBareError) responses[status] = { ...response, content: contentFor(status) };
  }
  return responses;
}
