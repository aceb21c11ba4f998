// Turns a schema into a fast-check arbitrary of its valid inputs. This file handles the schemas
// that have parts; generate-scalars.ts handles the rest.

import * as fc from "fast-check";
import { attachmentRulesOf } from "../schema/attachment.ts";
import { checkDecoded } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import { isObject } from "../schema/objects.ts";
import { preview } from "../schema/preview.ts";
import { perSchema, type Schema, wrapped } from "../schema/structure.ts";
import { distanceFrom } from "../schema/value-distance.ts";
import { type Def, defOf, isOptionalInInput, listedValuesOf } from "../schema/zod-internals.ts";
import { attachments } from "./generate-attachment.ts";
import { hasValue, leastDepthOf, leastDepthWithoutFiles, mayAdd } from "./generate-depth.ts";
import { examplesOf, lengthsOf } from "./generate-rules.ts";
import { scalarCandidates } from "./generate-scalars.ts";

type AnyArbitrary = fc.Arbitrary<unknown>;

/** Where in the whole value an arbitrary is being built, and how large its values may be. */
interface ValueSite {
  /** Bounds texts and numbers, and is the same everywhere. */
  size: number;
  /** Bounds the number of items and optional keys. It shrinks on the way down. */
  room: number;
  /** The keys that lead here, for an error to name. */
  path: string[];
  /** The arbitraries built so far for the whole value, by schema and then by room. */
  built: (schema: Schema) => Map<number, AnyArbitrary>;
}

const withHalfRoom = (site: ValueSite): ValueSite => ({ ...site, room: Math.floor(site.room / 2) });

/** The site for each of many parts, whose room must shrink faster as it is multiplied. */
const withSharedRoom = (site: ValueSite): ValueSite => ({
  ...site,
  room: Math.floor(Math.min(site.room / 2, Math.sqrt(site.room))),
});

const underKey = (site: ValueSite, key: string): ValueSite => ({
  ...site,
  path: [...site.path, key],
});

function cannotGenerate({ path }: ValueSite, reason: string): BothyError {
  const where = path.length > 0 ? ` at ${path.join(".")}` : "";
  const message =
    `Cannot generate a value${where}: ${reason}. ` +
    "Give that schema values with .meta({ examples: […] }).";
  return new BothyError("E_GENERATE_FAILED", message);
}

const mostMissesInARow = 2000;

/** Keeps the candidates that pass the schema. Gives up in the end, as fast-check's would not. */
function onlyValid(schema: Schema, candidates: AnyArbitrary, site: ValueSite): AnyArbitrary {
  let misses = 0;
  return candidates.filter((value) => {
    misses = distanceFrom(schema, value) === 0 ? 0 : misses + 1;
    if (misses > mostMissesInARow) {
      const reason = `${mostMissesInARow} tries, such as ${preview(value)}, all broke its rules`;
      throw cannotGenerate(site, reason);
    }
    return misses === 0;
  });
}

function validValues(schema: Schema, site: ValueSite): AnyArbitrary {
  const builtBefore = site.built(schema).get(site.room);
  if (builtBefore) return builtBefore;
  if (!hasValue(schema)) throw cannotGenerate(site, "it allows no value, or none that ends");

  const examples = examplesOf(schema);
  const candidates = examples ? fc.constantFrom(...examples) : candidatesFor(schema, site);
  const values = onlyValid(schema, candidates, site);
  site.built(schema).set(site.room, values);
  return values;
}

/** The schema of a field that may be optional, for when it is present. */
function whenPresent(field: Schema): Schema {
  const def = defOf(field);
  return def.type === "optional" && hasValue(def.innerType) ? def.innerType : field;
}

const presentValues = (field: Schema, site: ValueSite): AnyArbitrary =>
  validValues(whenPresent(field), site);

/**
 * Lists of a length that `collection` allows. `itemsAt` is not called if they must be empty, which
 * is how recursion through a list ends.
 */
function lists<Item>(
  collection: Schema,
  item: Schema,
  site: ValueSite,
  itemsAt: (site: ValueSite) => fc.Arbitrary<Item>,
): fc.Arbitrary<Item[]> {
  const lengths = lengthsOf(collection, mayAdd(item) ? site.room : 0);
  // Mapped from a constant, so that each value is a new array.
  if (lengths.maxLength === 0) return fc.constant(0).map(() => []);
  return fc.array(itemsAt(withSharedRoom(site)), { ...lengths, size: "max" });
}

const itemLists = (collection: Schema, item: Schema, site: ValueSite): fc.Arbitrary<unknown[]> =>
  lists(collection, item, site, (itemSite) => validValues(item, itemSite));

const entryLists = (
  collection: Schema,
  { keyType, valueType }: Def & { type: "map" | "record" },
  site: ValueSite,
): fc.Arbitrary<[unknown, unknown][]> =>
  lists(collection, valueType, site, (itemSite) =>
    fc.tuple(validValues(keyType, itemSite), validValues(valueType, itemSite)),
  );

/** Up to this many optional fields get half the room each. More than that have to share it. */
const fewOptionalFields = 2;

function objects(fields: [string, Schema][], site: ValueSite): AnyArbitrary {
  const required = fields.filter(([, field]) => !isOptionalInInput(field));
  const optional =
    site.room > 0
      ? fields.filter(([, field]) => isOptionalInInput(field) && mayAdd(whenPresent(field)))
      : [];
  const optionalSite =
    optional.length > fewOptionalFields ? withSharedRoom(site) : withHalfRoom(site);

  const valuesByKey = Object.fromEntries([
    ...required.map(([key, field]) => [key, validValues(field, underKey(site, key))]),
    ...optional.map(([key, field]) => [key, presentValues(field, underKey(optionalSite, key))]),
  ]);
  const fullObjects = fc.record<Record<string, unknown>>(valuesByKey);
  const keyChoices = fc.subarray(
    optional.map(([key]) => key),
    { maxLength: Math.min(site.room, optional.length) },
  );

  return fc.tuple(keyChoices, fullObjects).map(([chosenKeys, full]) => {
    const kept = fields.filter(
      ([key, field]) => !isOptionalInInput(field) || chosenKeys.includes(key),
    );
    return Object.fromEntries(kept.map(([key]) => [key, full[key]]));
  });
}

function records(record: Schema, def: Def & { type: "record" }, site: ValueSite): AnyArbitrary {
  const requiredKeys = def.partial ? undefined : listedValuesOf(def.keyType);
  if (requiredKeys) {
    const fields = [...requiredKeys].map((key): [string, Schema] => [String(key), def.valueType]);
    return objects(fields, site);
  }
  return entryLists(record, def, site).map((entries) =>
    Object.fromEntries(entries.filter(([key]) => key !== "__proto__")),
  );
}

function tuples(tuple: Schema, def: Def & { type: "tuple" }, site: ValueSite): AnyArbitrary {
  const fixedItems = fc.tuple(
    ...def.items.map((item, index) => validValues(item, underKey(site, String(index)))),
  );
  if (!def.rest) return fixedItems;
  return fc.tuple(fixedItems, itemLists(tuple, def.rest, site)).map((parts) => parts.flat());
}

function unionValues(union: Schema, def: Def & { type: "union" }, site: ValueSite): AnyArbitrary {
  const depthOf = mayAdd(union) ? leastDepthWithoutFiles : leastDepthOf;
  // fast-check shrinks towards the first option, so the simplest goes first.
  const options = def.options
    .filter((option) => Number.isFinite(depthOf(option)))
    .sort((a, b) => depthOf(a) - depthOf(b));
  // With no room left, only the simplest options are sure not to lead back to this union.
  const simplest = options.filter((option) => depthOf(option) < depthOf(union));
  const usable = site.room > 0 ? options : simplest;
  return fc.oneof(
    { withCrossShrink: true },
    ...usable.map((option) => validValues(option, withHalfRoom(site))),
  );
}

function intersectionValues(def: Def & { type: "intersection" }, site: ValueSite): AnyArbitrary {
  return fc
    .tuple(validValues(def.left, site), validValues(def.right, site), fc.boolean())
    .map(([left, right, takesRight]) => {
      if (isObject(left) && isObject(right)) return { ...left, ...right };
      return takesRight ? right : left;
    });
}

/** The encoded side of a codec's value, or the value itself if it cannot be encoded at once. */
function encoded(codec: Schema, value: unknown): unknown {
  const result = checkDecoded(codec, value);
  return result instanceof Promise || !result.ok ? value : result.value;
}

function pipeInputs(pipe: Schema, def: Def & { type: "pipe" }, site: ValueSite): AnyArbitrary {
  const inputs = validValues(def.in, site);
  const outType = defOf(def.out).type;
  if (outType === "transform" || (outType === "custom" && !examplesOf(def.out))) return inputs;

  // Few inputs pass a strict second stage, so values are also made for that stage and taken back
  // to the first.
  const fromOutputs = validValues(def.out, site).map((value) =>
    def.reverseTransform ? encoded(pipe, value) : value,
  );
  return fc.oneof(inputs, fromOutputs);
}

/** Values of the schema's form, which may still break its refinements. */
function candidatesFor(schema: Schema, site: ValueSite): AnyArbitrary {
  const fileRules = attachmentRulesOf(schema);
  if (fileRules) return attachments(fileRules, site.size);

  const def = defOf(schema);
  switch (def.type) {
    case "object":
      return objects(Object.entries(def.shape), site);
    case "array":
      return itemLists(schema, def.element, site);
    case "set":
      return itemLists(schema, def.valueType, site).map((items) => new Set(items));
    case "map":
      return entryLists(schema, def, site).map((entries) => new Map(entries));
    case "record":
      return records(schema, def, site);
    case "tuple":
      return tuples(schema, def, site);
    case "union":
      return unionValues(schema, def, site);
    case "intersection":
      return intersectionValues(def, site);
    case "optional":
    case "nullable": {
      const nil = def.type === "nullable" ? null : undefined;
      if (site.room === 0 || !mayAdd(def.innerType)) return fc.constant(nil);
      return fc.option(validValues(def.innerType, withHalfRoom(site)), { nil });
    }
    case "pipe":
      return pipeInputs(schema, def, site);
    case "nonoptional":
      return presentValues(def.innerType, site);
  }

  const inner = wrapped(schema);
  const candidates = inner ? validValues(inner, site) : scalarCandidates(schema, site.size);
  if (candidates) return candidates;
  throw cannotGenerate(site, `a ${def.type} schema does not say what its values are`);
}

/**
 * The valid inputs of a schema, for fast-check. `size` bounds texts and numbers everywhere. It is
 * also the room for items and optional keys at the top, of which each level down gets less, so that
 * recursion ends and stays small.
 */
export function arbitraryOf(schema: Schema, size: number): AnyArbitrary {
  if (!Number.isInteger(size) || size < 0) {
    throw new BothyError(
      "E_GENERATE_FAILED",
      `size must be a whole number from 0 up, but is ${size}.`,
    );
  }
  const built = perSchema(() => new Map<number, AnyArbitrary>());
  return validValues(schema, { size, room: size, path: [], built });
}
