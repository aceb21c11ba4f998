import type { ZodType } from "zod";
import * as z from "zod/v4/core";
import { BothyError } from "./error.ts";
import type { Selected, Selection } from "./select-types.ts";
import { containing, discriminatorOf, perSchema, type Schema, wrapped } from "./structure.ts";
import { didYouMean } from "./suggest.ts";
import { distanceFrom } from "./value-distance.ts";
import { defOf } from "./zod-internals.ts";

type Picks = readonly (string | { readonly [key: string]: Picks | undefined })[];

/** A schema's def with `change` applied to each part that a selection passes on to, or undefined if there is none. */
function passOn(schema: Schema, change: (part: Schema) => Schema): object | undefined {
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
      return { getter: () => change(def.getter()), _cachedInner: undefined };
    default:
      return "innerType" in def ? { innerType: change(def.innerType) } : undefined;
  }
}

/** The fields of the objects that a selection on this schema reaches. */
function fieldsOf(schema: Schema): [string, Schema][] {
  const reached = new Set([schema]);
  for (const part of reached) {
    if (defOf(part).type === "lazy") reached.add(wrapped(part) ?? part);
    else passOn(part, (inner) => reached.add(inner) && inner);
  }
  return [...reached]
    .map(defOf)
    .flatMap((def) => (def.type === "object" ? Object.entries(def.shape) : []));
}

/** The paths that {@link select} takes for a schema, such as "address.street". A recursive part is listed once. */
export function selectablePaths(schema: Schema): string[] {
  const pathsIn = (part: Schema, above: Schema[]): string[] => {
    const fields = fieldsOf(part).filter(([, field]) => !above.includes(field));
    const seen = [...above, ...fields.map(([, field]) => field)];
    return fields.flatMap(([key, field]) => [
      key,
      ...pathsIn(field, seen).map((path) => `${key}.${path}`),
    ]);
  };
  return [...new Set(pathsIn(schema, []))];
}

function refuseUnknownPaths(root: Schema, schemas: Schema[], picks: Picks, prefix: string): void {
  const fields = schemas.flatMap(fieldsOf);
  for (const pick of picks) {
    if (pick === "*") continue;
    for (const [key, below = []] of typeof pick === "string"
      ? [[pick, []] as const]
      : Object.entries(pick)) {
      const found = fields.filter(([name]) => name === key).map(([, field]) => field);
      if (found.length === 0) {
        const paths = selectablePaths(root);
        const hint = didYouMean(prefix + key, paths);
        const message = `"${prefix}${key}" cannot be selected.${hint} The selectable paths are: ${paths.join(", ") || "none"}.`;
        throw new BothyError("E_SELECT_UNKNOWN", message, {
          details: { path: prefix + key, selectablePaths: paths },
        });
      }
      refuseUnknownPaths(root, found, below, `${prefix}${key}.`);
    }
  }
}

/** A copy of a schema with other parts. Its refinements were written for whole values, so they run only on those. */
function rebuild(schema: Schema, parts: object): Schema {
  const def = defOf(schema);
  const structure = z.util.cached(() =>
    z.util.clone(schema, z.util.mergeDefs(def, { checks: [] })),
  );
  const when = ({ value, issues }: z.ParsePayload) =>
    issues.length === 0 && distanceFrom(structure.value, value) === 0;
  const checks = def.checks?.map((rule) =>
    rule._zod.def.check === "custom"
      ? { _zod: { def: { ...rule._zod.def, when }, check: rule._zod.check, onattach: [] } }
      : rule,
  );
  const copy = z.util.clone(schema, z.util.mergeDefs(def, parts, { checks }));
  const { id: _, examples: __, ...meta } = z.globalRegistry.get(schema) ?? {};
  z.globalRegistry.add(copy, meta);
  return copy;
}

function required(field: Schema): Schema {
  const def = defOf(field);
  if (def.type === "optional") return required(def.innerType);
  return field._zod.optout === "optional"
    ? new z.$ZodNonOptional({ type: "nonoptional", innerType: field })
    : field;
}

/** A default is dropped, or a change to one field would reset the others. */
function optional(field: Schema): Schema {
  const def = defOf(field);
  if (def.type === "default" || def.type === "prefault") return optional(def.innerType);
  if (def.type === "optional")
    return field._zod.optin === "defaulted" ? optional(def.innerType) : field;
  return new z.$ZodOptional({ type: "optional", innerType: field });
}

const hasObject = containing((def) => def.type === "object");

/** Remembered, so that a recursive schema comes back to its own copy. */
const allOptional: (schema: Schema) => Schema = perSchema((schema) => copyWith(schema, [], false));

function narrow(schema: Schema, picks: Picks, prune: boolean): Schema {
  return picks.length === 0 && !prune ? allOptional(schema) : copyWith(schema, picks, prune);
}

function copyWith(schema: Schema, picks: Picks, prune: boolean): Schema {
  if (!hasObject(schema)) return schema;
  const def = defOf(schema);
  if (def.type !== "object") {
    const tag = discriminatorOf(def);
    const parts = passOn(schema, (part) =>
      narrow(part, tag === undefined ? picks : [...picks, tag], prune),
    );
    return parts ? rebuild(schema, parts) : schema;
  }
  const below = new Map(
    picks.flatMap((pick) => (typeof pick === "string" ? [] : Object.entries(pick))),
  );
  const shape = {};
  for (const [key, field] of Object.entries(def.shape)) {
    const selected = picks.includes(key) || picks.includes("*");
    if (prune && !selected && !below.has(key)) continue;
    const copy = z.util.cached(() =>
      (selected ? required : optional)(
        narrow(field, below.get(key) ?? [], prune && below.has(key)),
      ),
    );
    Object.defineProperty(shape, key, {
      enumerable: true,
      configurable: true,
      get: () => copy.value,
    });
  }
  return rebuild(schema, { shape });
}

/**
 * A schema in which every key is optional, at every depth, but for those selected. With `prune`, the keys that the
 * selection does not mention are removed instead.
 *
 * @example select(person, ["name", { address: ["street"] }]); // needs name; needs street if there is an address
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
  return narrow(schema, picks, options.prune ?? false) as never;
}
