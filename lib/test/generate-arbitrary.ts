import * as fc from "fast-check";
import * as z from "zod/v4/core";
import { checkDecoded } from "../schema/check-value.ts";
import { BothyError } from "../schema/error.ts";
import { isObject } from "../schema/objects.ts";
import { preview } from "../schema/preview.ts";
import { perSchema, type Schema, wrapped } from "../schema/structure.ts";
import { distanceFrom } from "../schema/value-distance.ts";
import { defOf } from "../schema/zod-internals.ts";
import { lengthsOf, rulesOf, scalars } from "./generate-scalars.ts";

type Values = fc.Arbitrary<unknown>;

const mostMisses = 2000;
const deepest = 60;

function failure(path: string[], reason: string): BothyError {
  const where = path.length > 0 ? ` at ${path.join(".")}` : "";
  const message = `Cannot generate a value${where}: ${reason}. Give that schema values with .meta({ examples: […] }).`;
  return new BothyError("E_GENERATE_FAILED", message);
}

/** Examples stand in where the schema does not say how to make a value. Elsewhere they would only narrow the search. */
function examplesOf(schema: Schema): unknown[] | undefined {
  const { examples } = z.globalRegistry.get(schema) ?? {};
  const opaque =
    defOf(schema).type === "pipe" ||
    rulesOf(schema).some((rule) => /custom|string_format/.test(rule.check));
  return opaque && Array.isArray(examples) && examples.length > 0 ? examples : undefined;
}

const isOptional = (field: Schema): boolean => field._zod.optin !== undefined;
const endings = perSchema(() => new Map<number, boolean>());

/** Whether a schema has a value at most `depth` schemas deep. */
function endsWithin(schema: Schema, depth: number): boolean {
  if (depth < 0) return false;
  const known = endings(schema);
  if (!known.has(depth))
    known.set(
      depth,
      hasEnd(schema, (part) => endsWithin(part, depth - 1)),
    );
  return known.get(depth) === true;
}

function hasEnd(schema: Schema, ends: (part: Schema) => boolean): boolean {
  const def = defOf(schema);
  if (examplesOf(schema)) return true;
  switch (def.type) {
    case "object":
      return Object.values(def.shape).every((field) => isOptional(field) || ends(field));
    case "array":
    case "set":
    case "map":
      return (
        lengthsOf(schema, 0).minLength === 0 || ends("element" in def ? def.element : def.valueType)
      );
    case "tuple":
      return def.items.every(ends);
    case "union":
      return def.options.some(ends);
    case "intersection":
      return ends(def.left) && ends(def.right);
    case "optional":
    case "nullable":
      return true;
    default: {
      const inner = wrapped(schema);
      return inner ? ends(inner) : def.type !== "never";
    }
  }
}

/** The depth of a schema's simplest value; infinite for `never` and for recursion with no way out. */
function heightOf(schema: Schema): number {
  for (let depth = 0; depth <= deepest; depth++) if (endsWithin(schema, depth)) return depth;
  return Number.POSITIVE_INFINITY;
}

const hasValue = (schema: Schema): boolean => Number.isFinite(heightOf(schema));

/** fast-check's own filter would try for ever. */
function valid(schema: Schema, candidates: Values, path: string[]): Values {
  let misses = 0;
  return candidates.filter((value) => {
    misses = distanceFrom(schema, value) === 0 ? 0 : misses + 1;
    if (misses > mostMisses)
      throw failure(path, `${mostMisses} tries, such as ${preview(value)}, all broke its rules`);
    return misses === 0;
  });
}

/**
 * The valid inputs of a schema, for fast-check. `size` bounds texts and numbers everywhere. It is also the room for
 * items and optional keys at the top, of which each level down gets less, so that recursion ends and stays small.
 */
export function arbitraryOf(root: Schema, size: number): Values {
  if (!Number.isInteger(size) || size < 0) {
    throw new BothyError(
      "E_GENERATE_FAILED",
      `size must be a whole number from 0 up, but is ${size}.`,
    );
  }
  const built = perSchema(() => new Map<number, Values>());

  function values(schema: Schema, room: number, path: string[]): Values {
    let found = built(schema).get(room);
    if (!found) {
      if (!hasValue(schema)) throw failure(path, "it allows no value, or none that ends");
      const examples = examplesOf(schema);
      found = valid(
        schema,
        examples ? fc.constantFrom(...examples) : candidates(schema, room, path),
        path,
      );
      built(schema).set(room, found);
    }
    return found;
  }

  function candidates(schema: Schema, room: number, path: string[]): Values {
    const def = defOf(schema);
    const half = Math.floor(room / 2);
    /** The room for each of many parts. */
    const share = Math.min(half, Math.floor(Math.sqrt(room)));
    const list = (item: Schema, itemValues: () => Values): fc.Arbitrary<unknown[]> => {
      const lengths = lengthsOf(schema, hasValue(item) ? room : 0);
      return lengths.maxLength === 0
        ? fc.constant(0).map(() => [])
        : fc.array(itemValues(), { ...lengths, size: "max" });
    };
    const items = (item: Schema) => list(item, () => values(item, share, path));
    const pairs = (key: Schema, item: Schema) =>
      list(item, () =>
        fc.tuple(values(key, share, path), values(item, share, path)),
      ) as fc.Arbitrary<[string, unknown][]>;

    switch (def.type) {
      case "object":
        return objects(Object.entries(def.shape), room, share, path);
      case "array":
        return items(def.element);
      case "set":
        return items(def.valueType).map((list) => new Set(list));
      case "map":
        return pairs(def.keyType, def.valueType).map((list) => new Map(list));
      case "record": {
        const keys = def.partial ? undefined : def.keyType._zod.values;
        if (keys)
          return objects(
            [...keys].map((key) => [String(key), def.valueType]),
            room,
            share,
            path,
          );
        return pairs(def.keyType, def.valueType).map((list) =>
          Object.fromEntries(list.filter(([key]) => key !== "__proto__")),
        );
      }
      case "tuple": {
        const first = fc.tuple(
          ...def.items.map((item, index) => values(item, room, [...path, String(index)])),
        );
        return def.rest ? fc.tuple(first, items(def.rest)).map((parts) => parts.flat()) : first;
      }
      case "union": {
        const options = def.options.filter(hasValue).toSorted((a, b) => heightOf(a) - heightOf(b));
        const simplest = options.filter((option) => heightOf(option) < heightOf(schema));
        return fc.oneof(
          { withCrossShrink: true },
          ...(room > 0 ? options : simplest).map((option) => values(option, half, path)),
        );
      }
      case "intersection":
        return fc
          .tuple(values(def.left, room, path), values(def.right, room, path), fc.boolean())
          .map(([left, right, flip]) =>
            isObject(left) && isObject(right) ? { ...left, ...right } : flip ? right : left,
          );
      case "optional":
      case "nullable": {
        const nil = def.type === "nullable" ? null : undefined;
        if (room === 0 || !hasValue(def.innerType)) return fc.constant(nil);
        return fc.option(values(def.innerType, half, path), { nil });
      }
      case "pipe": {
        const input = values(def.in, room, path);
        if (
          defOf(def.out).type === "transform" ||
          (defOf(def.out).type === "custom" && !examplesOf(def.out))
        )
          return input;
        // Few inputs pass a strict second stage, so values are also made for that stage and taken back to the first.
        return fc.oneof(
          input,
          values(def.out, room, path).map((value) =>
            def.reverseTransform ? encoded(schema, value) : value,
          ),
        );
      }
      case "nonoptional":
        return present(def.innerType, room, path);
    }
    const inner = wrapped(schema);
    const found = inner ? values(inner, room, path) : scalars(schema, size);
    if (!found) throw failure(path, `a ${def.type} schema does not say what its values are`);
    return found;
  }

  function present(field: Schema, room: number, path: string[]): Values {
    const def = defOf(field);
    return values(
      def.type === "optional" && hasValue(def.innerType) ? def.innerType : field,
      room,
      path,
    );
  }

  function objects(
    fields: [string, Schema][],
    room: number,
    share: number,
    path: string[],
  ): Values {
    const required = fields.filter(([, field]) => !isOptional(field));
    const optional =
      room > 0 ? fields.filter(([, field]) => isOptional(field) && hasValue(field)) : [];
    const each = optional.length > 2 ? share : Math.floor(room / 2);
    const model = Object.fromEntries([
      ...required.map(([key, field]) => [key, values(field, room, [...path, key])]),
      ...optional.map(([key, field]) => [key, present(field, each, [...path, key])]),
    ]);
    const chosen = fc.subarray(
      optional.map(([key]) => key),
      { maxLength: Math.min(room, optional.length) },
    );
    return fc.tuple(chosen, fc.record<Record<string, unknown>>(model)).map(([keys, all]) => {
      const kept = fields.filter(([key, field]) => !isOptional(field) || keys.includes(key));
      return Object.fromEntries(kept.map(([key]) => [key, all[key]]));
    });
  }

  return values(root, size, []);
}

function encoded(codec: Schema, value: unknown): unknown {
  const result = checkDecoded(codec, value);
  return result instanceof Promise || !result.ok ? value : result.value;
}
