// The public `select`, which copies a schema with only some keys required. select-types.ts does the
// same to the schema's type.

import type { ZodType } from "zod";
import * as z from "zod/v4/core";
import { BothyError } from "./error.ts";
import { asSecret, isMarkedSecret } from "./secret.ts";
import type { Selected, Selection } from "./select-types.ts";
import { containing, discriminatorOf, perSchema, type Schema, wrapped } from "./structure.ts";
import { didYouMean } from "./suggest.ts";
import { distanceFrom } from "./value-distance.ts";
import {
  checksWithRefinementsOnly,
  copyWithDef,
  defOf,
  isDefaulted,
  isOptionalInOutput,
  lazyTargetChange,
} from "./zod-internals.ts";

/** A `Selection` without its types, such as `["name", { address: ["street"] }]`. */
type Picks = readonly (string | { readonly [key: string]: Picks | undefined })[];

/** Makes a function that computes its schema at the first call, as a recursive schema needs. */
function lazily(compute: () => Schema): () => Schema {
  let schema: Schema | undefined;
  return () => {
    schema ??= compute();
    return schema;
  };
}

/**
 * A selection passes through a list, a union or a wrapper to the schemas inside. Returns those as
 * properties of a def, each with `change` applied; or undefined if the schema has none.
 */
function mapInnerSchemas(schema: Schema, change: (inner: Schema) => Schema): object | undefined {
  const def = defOf(schema);
  switch (def.type) {
    case "array":
      return { element: change(def.element) };
    case "set":
    case "map":
    case "record":
      return { valueType: change(def.valueType) };
    case "tuple":
      return { items: def.items.map(change), rest: def.rest && change(def.rest) };
    case "union":
      return { options: def.options.map(change) };
    case "intersection":
      return { left: change(def.left), right: change(def.right) };
    case "lazy":
      return lazyTargetChange(() => change(def.getter()));
    default:
      return "innerType" in def ? { innerType: change(def.innerType) } : undefined;
  }
}

/** The fields of the objects that a selection on this schema reaches. */
function selectableFields(schema: Schema): [string, Schema][] {
  const reached = new Set([schema]);
  const reach = (inner: Schema): Schema => {
    reached.add(inner);
    return inner;
  };

  const fields: [string, Schema][] = [];
  // The loop also visits what it adds to the set.
  for (const part of reached) {
    const def = defOf(part);
    if (def.type === "object") fields.push(...Object.entries(def.shape));
    else if (def.type === "lazy") reach(wrapped(part) ?? part);
    else mapInnerSchemas(part, reach);
  }
  return fields;
}

/**
 * The paths that {@link select} takes for a schema, such as "address.street". A recursive part is
 * listed once.
 */
export function selectablePaths(schema: Schema): string[] {
  function pathsIn(part: Schema, fieldsAbove: Schema[]): string[] {
    const fields = selectableFields(part).filter(([, field]) => !fieldsAbove.includes(field));
    const seen = [...fieldsAbove, ...fields.map(([, field]) => field)];
    return fields.flatMap(([key, field]) => [
      key,
      ...pathsIn(field, seen).map((path) => `${key}.${path}`),
    ]);
  }
  return [...new Set(pathsIn(schema, []))];
}

function unknownPathError(root: Schema, path: string): BothyError {
  const paths = selectablePaths(root);
  const message =
    `"${path}" cannot be selected.${didYouMean(path, paths)} ` +
    `The selectable paths are: ${paths.join(", ") || "none"}.`;
  return new BothyError("E_SELECT_UNKNOWN", message, { details: { path, selectablePaths: paths } });
}

/** Throws if `picks` names a key that none of `schemas` has. They lie at `prefix` in `root`. */
function refuseUnknownPaths(root: Schema, schemas: Schema[], picks: Picks, prefix: string): void {
  const fields = schemas.flatMap(selectableFields);
  for (const pick of picks) {
    if (pick === "*") continue;
    const picksByKey = typeof pick === "string" ? { [pick]: [] } : pick;
    for (const [key, innerPicks = []] of Object.entries(picksByKey)) {
      const namesakes = fields.filter(([name]) => name === key).map(([, field]) => field);
      if (namesakes.length === 0) throw unknownPathError(root, prefix + key);
      refuseUnknownPaths(root, namesakes, innerPicks, `${prefix}${key}.`);
    }
  }
}

/**
 * A copy of a schema with other parts. Its refinements were written for whole values, so in the
 * copy they run only on a value that has all that the original requires.
 */
function withParts(schema: Schema, parts: object): Schema {
  const withoutChecks = lazily(() => copyWithDef(schema, { checks: [] }));
  const checks = checksWithRefinementsOnly(
    defOf(schema),
    ({ value, issues }) => issues.length === 0 && distanceFrom(withoutChecks(), value) === 0,
  );
  const copy = copyWithDef(schema, parts, { checks });

  // The id names the original, and its examples may not fit the copy.
  const { id: _, examples: __, ...meta } = z.globalRegistry.get(schema) ?? {};
  z.globalRegistry.add(copy, meta);
  return copy;
}

/** What takes the place of a wrapper that is dropped, with the wrapper's description and marks. */
function inPlaceOf(wrapper: Schema, inner: Schema): Schema {
  const marked = isMarkedSecret(wrapper) ? asSecret(inner) : inner;
  const { id: _, ...meta } = z.globalRegistry.get(wrapper) ?? {};
  if (Object.keys(meta).length === 0) return marked;

  const copy = z.clone(marked);
  z.globalRegistry.add(copy, meta);
  return copy;
}

function asRequired(field: Schema): Schema {
  const def = defOf(field);
  if (def.type === "optional") return inPlaceOf(field, asRequired(def.innerType));
  if (!isOptionalInOutput(field)) return field;
  return new z.$ZodNonOptional({ type: "nonoptional", innerType: field });
}

/** Also drops the field's default, or an update of one field would reset the others. */
function asOptional(field: Schema): Schema {
  const def = defOf(field);
  if (def.type === "optional" && !isDefaulted(field)) return field;
  if (def.type === "optional" || def.type === "default" || def.type === "prefault") {
    return inPlaceOf(field, asOptional(def.innerType));
  }
  return new z.$ZodOptional({ type: "optional", innerType: field });
}

const hasObject = containing((def) => def.type === "object");

/** The copy with nothing selected. It is remembered, so a recursive schema comes back to it. */
const allOptional: (schema: Schema) => Schema = perSchema((schema) =>
  copyForPicks(schema, [], false),
);

function applyPicks(schema: Schema, picks: Picks, prune: boolean): Schema {
  return picks.length === 0 && !prune ? allOptional(schema) : copyForPicks(schema, picks, prune);
}

function copyForPicks(schema: Schema, picks: Picks, prune: boolean): Schema {
  if (!hasObject(schema)) return schema;
  const def = defOf(schema);
  if (def.type === "object") {
    return withParts(schema, { shape: shapeForPicks(def.shape, picks, prune) });
  }

  // The options of a discriminated union cannot be told apart without their tag.
  const tagKey = discriminatorOf(def);
  const innerPicks = tagKey === undefined ? picks : [...picks, tagKey];
  const parts = mapInnerSchemas(schema, (inner) => applyPicks(inner, innerPicks, prune));
  return parts ? withParts(schema, parts) : schema;
}

function shapeForPicks(original: z.$ZodShape, picks: Picks, prune: boolean): z.$ZodShape {
  // Of two selections under one key, the last wins.
  const picksByKey = new Map(
    picks.filter((pick) => typeof pick !== "string").flatMap((pick) => Object.entries(pick)),
  );

  const shape = {};
  for (const [key, field] of Object.entries(original)) {
    const isRequired = picks.includes(key) || picks.includes("*");
    const isEntered = picksByKey.has(key);
    if (prune && !isRequired && !isEntered) continue;

    const copyField = lazily(() => {
      const copy = applyPicks(field, picksByKey.get(key) ?? [], prune && isEntered);
      return isRequired ? asRequired(copy) : asOptional(copy);
    });
    Object.defineProperty(shape, key, { enumerable: true, configurable: true, get: copyField });
  }
  return shape;
}

/**
 * A schema in which every key is optional, at every depth, but for those selected. With `prune`,
 * the keys that the selection does not mention are removed instead.
 *
 * @example
 * // Needs name, and needs street if there is an address.
 * select(person, ["name", { address: ["street"] }]);
 */
export function select<
  S extends Schema,
  const P extends Selection<z.output<S>> = [],
  const Prune extends boolean = false,
>(
  schema: S,
  selection?: P,
  options: { prune?: Prune } = {},
): ZodType<Selected<z.output<S>, P, Prune>, Selected<z.input<S>, P, Prune>> {
  const picks = (selection ?? []) as Picks;
  refuseUnknownPaths(schema, [schema], picks, "");
  return applyPicks(schema, picks, options.prune ?? false) as never;
}
