// The route options that describe an API: their types, and the schema that checks them at start.

import { z } from "zod";

/** An example value, as the handler sees it. */
interface Example {
  value: unknown;
  summary?: string;
  description?: string;
}

/** A body in one content type. */
export interface Content {
  schema?: z.ZodType;
  /** By name. */
  examples?: Record<string, Example>;
}

/** A body: its JSON, or else what it is in each content type. */
export interface Body extends Content {
  description?: string;
  content?: Record<string, z.ZodType | Content>;
}

/** A response, in the long form that the `responses` option takes. */
export interface ResponseBody extends Body {
  /** For the document only. */
  headers?: z.ZodObject;
}

/** A piece of an OpenAPI 3.1 document, as it is written there. */
export type RawOpenApi = Record<string, unknown>;

type SchemaOf<C> = C extends z.ZodType ? C : C extends { schema: infer S } ? S : never;
type SchemasOf<R> = SchemaOf<R> | (R extends { content: infer C } ? SchemaOf<C[keyof C]> : never);

/** What the schemas of a `request` option add to the ctx. */
export type RequestBody<R> = [SchemasOf<R>] extends [never]
  ? unknown
  : { body: z.output<SchemasOf<R>> };

declare module "../routing/route-types.ts" {
  interface SharedOptions {
    summary?: string;
    /** Markdown. */
    description?: string;
    /** Added to those of the groups around it. */
    tags?: readonly string[];
    /** Leaves the route out of the API documents. It is still served. */
    noDoc?: boolean;
    /**
     * The documents that list the route, each at `/openapi.json?id=…`. Default `["default"]`, the
     * main one.
     */
    docIds?: readonly string[];
    /** The request body's description and examples, and a schema for each content type. */
    request?: Body;
    /**
     * By status, by range such as "4XX", or "default". What the handler returns is checked against
     * the schema.
     */
    responses?: {
      [Status in number | `${1 | 2 | 3 | 4 | 5}XX` | "default"]?: z.ZodType | ResponseBody;
    };
    /** The content types of the bodies taken, such as "image/*". Any other is a 415. */
    consumes?: readonly string[];
    /** The content types of the responses, best first. A client that accepts none gets a 406. */
    produces?: readonly string[];
    /** Merged into the operation, but for `components`, which is merged into the document. */
    openapi?: RawOpenApi;
  }
}

/** Tells the short form of a body, a bare schema, from the long form. */
export const isSchema = (value: unknown): value is z.ZodType => value instanceof z.core.$ZodType;

const schema = z.custom(isSchema, "Expected a Zod schema");
/** Matches "text/csv", "application/ld+json" and "image/*", and the range of all types. */
const typeOrRange = /^(\*\/\*|[a-z]+\/([a-z0-9.+_-]+|\*))$/;
/** Matches "404", "4XX" and "default". */
const statusKey = /^([1-5](\d\d|XX)|default)$/;

const mediaType = z.string().regex(typeOrRange, 'Expected a content type such as "text/csv"');
const example = z.strictObject({
  value: z.unknown(),
  summary: z.string().optional(),
  description: z.string().optional(),
});
const content = z.strictObject({ schema, examples: z.record(z.string(), example) }).partial();
/** Also takes a bare schema, which is short for `{ schema }` and needs no further check. */
const orSchema = (longForm: z.ZodType) =>
  z.preprocess((value) => (isSchema(value) ? {} : value), longForm);
const body = content
  .extend({ description: z.string(), content: z.record(mediaType, orSchema(content)) })
  .partial();

/** Checks the options of one route or group. */
export const docOptions = z
  .object({
    summary: z.string(),
    description: z.string(),
    tags: z.array(z.string()),
    noDoc: z.boolean(),
    docIds: z.array(z.string()),
    request: body,
    responses: z.record(
      z.string().regex(statusKey),
      orSchema(body.extend({ headers: schema.optional() })),
    ),
    consumes: z.array(mediaType).min(1),
    produces: z.array(mediaType).min(1),
    openapi: z.record(z.string(), z.unknown()),
  })
  .partial();

/** The route options that describe a route in the API docs. */
export const docOptionNames: string[] = Object.keys(docOptions.shape);
