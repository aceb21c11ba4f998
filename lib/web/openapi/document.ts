import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { capitalise } from "../../schema/capitalise.ts";
import { isObject, ownValue } from "../../schema/objects.ts";
import type { System } from "../../system/system.ts";
import { toJson } from "../response/to-json.ts";
import { type Segment, segmentsOf } from "../routing/pattern.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { type JsonSchema, newSchemaSet } from "./json-schema.ts";
import { type Operation, operationOf } from "./operation.ts";
import type { RawOpenApi } from "./options.ts";

export interface ApiDocument {
  openapi: string;
  info: { title: string; version: string };
  servers?: { url: string }[];
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, JsonSchema>; securitySchemes?: Record<string, RawOpenApi> };
  security?: Operation["security"];
}

export const mainId = "default";

function idsOf(route: RouteInfo): readonly string[] {
  const forPrograms = inherited(route, "json") ?? route.kind === "apiRoutes";
  if (
    !forPrograms ||
    route.method === "WS" ||
    route.feature === "built in" ||
    inherited(route, "noDoc")
  )
    return [];
  return inherited(route, "docIds") ?? [mainId];
}

/** The ids of an app's documents, the main one first. */
export const documentIds = (sys: System): string[] => [
  ...new Set([mainId, ...sys.routes.flatMap(idsOf)]),
];

/** Objects are merged at every depth, and lists of parameters by name. Any other value replaces the one under it. */
function merged(under: unknown, over: unknown, key?: string): unknown {
  if (key === "parameters" && Array.isArray(under) && Array.isArray(over)) {
    const byName = (list: RawOpenApi[]) =>
      Object.fromEntries(list.map((item) => [item.$ref ?? `${item.in} ${item.name}`, item]));
    return Object.values(merged(byName(under), byName(over)) as object);
  }
  if (!isObject(under) || !isObject(over)) return over === undefined ? under : over;
  return Object.fromEntries(
    Object.keys({ ...under, ...over }).map((name) => [
      name,
      merged(ownValue(under, name), ownValue(over, name), name),
    ]),
  );
}

/** OpenAPI has no optional path parameter and no wildcard: the one gives a path with and without, the other a name. */
function formsOf(path: string): Segment[][] {
  const segments = segmentsOf(path).map((segment, at) =>
    segment.text === "*" ? { ...segment, param: `wildcard${at + 1}` } : segment,
  );
  return [
    segments,
    ...segments.flatMap(({ optional }, at) => (optional ? [segments.slice(0, at)] : [])),
  ];
}

function defaultInfo(sys: System, id: string): ApiDocument["info"] {
  const file = join(sys.paths.root, "package.json");
  const { name = "API", version = "0.0.0" } = existsSync(file)
    ? JSON.parse(readFileSync(file, "utf8"))
    : {};
  return { title: id === mainId ? name : `${name} (${id})`, version };
}

/** The OpenAPI 3.1 document with this id, as plain JSON data. */
export function openApiDocument(sys: System, id: string): ApiDocument {
  const schemas = newSchemaSet();
  const paths: Record<string, Record<string, unknown>> = {};
  const operationIds = new Set<string>();
  let components: unknown = {};
  for (const route of sys.routes.filter((candidate) => idsOf(candidate).includes(id))) {
    const { components: shared, ...raw } = route.levels.reduce<unknown>(
      (all, level) => merged(all, level.openapi),
      {},
    ) as RawOpenApi;
    components = merged(components, shared);
    for (const segments of formsOf(route.path)) {
      const path = `/${segments.map(({ text, param }) => (param ? `{${param}}` : text)).join("/")}`;
      const method = route.method.toLowerCase();
      const wish = String(
        raw.operationId ?? route.name ?? method + path.split(/\W+/).map(capitalise).join(""),
      );
      let operationId = wish;
      for (let count = 2; operationIds.has(operationId); count++) operationId = `${wish}${count}`;
      operationIds.add(operationId);
      paths[path] ??= {};
      paths[path][method] ??= merged(operationOf(route, segments, schemas), {
        ...raw,
        operationId,
      });
    }
  }
  const document = {
    openapi: "3.1.0",
    info: defaultInfo(sys, id),
    paths,
    components: merged({ schemas: schemas.named }, components),
  };
  return JSON.parse(
    toJson(merged(document, typeof sys.openapi === "function" ? sys.openapi(id) : sys.openapi)),
  );
}
