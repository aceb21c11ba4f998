// Builds an OpenAPI 3.1 document from the route table. operation.ts describes each route, and the
// `openapi` options of the routes and of the app are merged over the result.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { capitalise } from "../../schema/capitalise.ts";
import { isObject, ownValue } from "../../schema/objects.ts";
import type { System } from "../../system/system.ts";
import { toLenientJson } from "../response/to-json.ts";
import { type Segment, segmentsOf } from "../routing/pattern.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { type JsonSchema, newSchemaSet } from "./json-schema.ts";
import { eitherOperation, mergePaths } from "./merge-paths.ts";
import { operationOf } from "./operation.ts";
import type { Operation } from "./operation-types.ts";
import type { RawOpenApi } from "./options.ts";
import { unusedName } from "./unused-name.ts";

/** An OpenAPI document, as far as the library reads one. */
export interface ApiDocument {
  openapi: string;
  info: { title: string; version: string };
  servers?: { url: string }[];
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, JsonSchema>; securitySchemes?: Record<string, RawOpenApi> };
  security?: Operation["security"];
}

/** The id of the document that lists a route with no `docIds`. */
export const mainId = "default";

/** Returns the ids of the documents that list a route. */
function documentIdsOf(route: RouteInfo): readonly string[] {
  const isForPrograms = inherited(route, "json") ?? route.kind === "apiRoutes";
  if (!isForPrograms || route.method === "WS") return [];
  if (route.feature === "built in" || inherited(route, "noDoc")) return [];
  return inherited(route, "docIds") ?? [mainId];
}

/** Returns the ids of an app's documents, the main one first. */
export const documentIds = (sys: System): string[] => [
  ...new Set([mainId, ...sys.routes.flatMap(documentIdsOf)]),
];

const parametersByName = (parameters: RawOpenApi[]): RawOpenApi =>
  Object.fromEntries(parameters.map((item) => [item.$ref ?? `${item.in} ${item.name}`, item]));

/**
 * Merges objects at every depth, and lists of parameters by name. Any other value in `override`
 * replaces the one in `base`. `key` is the key under which both were found.
 */
function deepMerge(base: unknown, override: unknown, key?: string): unknown {
  if (key === "parameters" && Array.isArray(base) && Array.isArray(override)) {
    return Object.values(deepMerge(parametersByName(base), parametersByName(override)) as object);
  }
  if (!isObject(base) || !isObject(override)) return override === undefined ? base : override;

  const names = Object.keys({ ...base, ...override });
  return Object.fromEntries(
    names.map((name) => [name, deepMerge(ownValue(base, name), ownValue(override, name), name)]),
  );
}

/** Returns the `openapi` options of a route's groups and of the route, merged. */
function rawOptionsOf(route: RouteInfo): RawOpenApi {
  let raw: unknown = {};
  for (const level of route.levels) raw = deepMerge(raw, level.openapi);
  return raw as RawOpenApi;
}

/**
 * Returns the paths that stand for a route's pattern. OpenAPI has no optional path parameter, so
 * one gives a path with it and a path without. Nor has it a wildcard, so `*` gets a name.
 */
function pathVariantsOf(pattern: string): Segment[][] {
  const segments = segmentsOf(pattern).map((segment, index) =>
    segment.text === "*" ? { ...segment, param: `wildcard${index + 1}` } : segment,
  );

  const variants = [segments];
  for (const [index, { optional }] of segments.entries()) {
    if (optional) variants.push(segments.slice(0, index));
  }
  return variants;
}

/** Spells a path as OpenAPI does: `/posts/{id}`. */
const pathTemplateOf = (segments: Segment[]): string =>
  `/${segments.map(({ text, param }) => (param ? `{${param}}` : text)).join("/")}`;

/** Makes "getPostsId" of "get" and "/posts/{id}". */
const defaultOperationId = (method: string, path: string): string =>
  method + path.split(/\W+/).map(capitalise).join("");

function defaultInfo(sys: System, id: string): ApiDocument["info"] {
  const file = join(sys.paths.root, "package.json");
  const manifest = existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : {};
  const { name = "API", version = "0.0.0" } = manifest;
  return { title: id === mainId ? name : `${name} (${id})`, version };
}

/** Returns the OpenAPI 3.1 document with this id, as plain JSON data. */
export function openApiDocument(sys: System, id: string): ApiDocument {
  const schemas = newSchemaSet();
  const paths: ApiDocument["paths"] = {};
  const operationIds = new Set<string>();
  let components: unknown = {};

  for (const route of sys.routes) {
    if (!documentIdsOf(route).includes(id)) continue;
    const { components: routeComponents, ...raw } = rawOptionsOf(route);
    components = deepMerge(components, routeComponents);

    const method = route.method.toLowerCase();
    for (const segments of pathVariantsOf(route.path)) {
      const path = pathTemplateOf(segments);
      const wantedId = String(raw.operationId ?? route.name ?? defaultOperationId(method, path));
      const operationId = unusedName(wantedId, operationIds);
      operationIds.add(operationId);

      const generated = operationOf(sys, route, segments, schemas);
      const operation = deepMerge(generated, { ...raw, operationId }) as Operation;
      paths[path] ??= {};
      const earlier = paths[path][method];
      paths[path][method] = earlier ? eitherOperation(earlier, operation) : operation;
    }
  }

  const generated = {
    openapi: "3.1.0",
    info: defaultInfo(sys, id),
    paths,
    components: deepMerge({ schemas: schemas.named }, components),
  };
  const fromApp = typeof sys.openapi === "function" ? sys.openapi(id) : sys.openapi;
  const document = deepMerge(generated, fromApp) as ApiDocument;
  // The round trip drops what is undefined, and turns an example's dates and sets into JSON.
  return JSON.parse(toLenientJson({ ...document, paths: mergePaths(document.paths) }));
}
