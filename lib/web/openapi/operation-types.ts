// OpenAPI's own objects, as far as the library writes them.

import type { JsonSchema } from "./json-schema.ts";

export interface HeaderObject {
  required?: boolean;
  description?: string;
  style?: string;
  explode?: boolean;
  schema: JsonSchema;
}

export interface ParameterObject extends HeaderObject {
  name: string;
  in: string;
  /** Raw OpenAPI may give this in place of all the rest. */
  $ref?: string;
}

export type MediaTypes = Record<
  string,
  {
    schema?: JsonSchema;
    examples?: Record<string, { value: unknown }>;
    encoding?: Record<string, { style: string; explode: boolean } | { contentType: string }>;
  }
>;

export interface ResponseObject {
  description: string;
  headers?: Record<string, HeaderObject>;
  content?: MediaTypes;
}

export interface Operation {
  summary?: string;
  description?: string;
  tags?: string[];
  parameters?: ParameterObject[];
  requestBody?: { description?: string; required: boolean; content: MediaTypes };
  responses: Record<string, ResponseObject>;
  security?: Record<string, string[]>[];
}
