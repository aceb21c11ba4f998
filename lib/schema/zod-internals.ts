// Everything that Bothy takes from Zod beyond its public API. Each export states what it assumes
// and why the public API does not serve, and zod-internals.test.ts has a case for each assumption.
// This file runs in browsers and takes schemas of `zod/mini` too, so it imports only Zod's core.

import type { ZodObject } from "zod";
import * as z from "zod/v4/core";
import type { MaybePromise } from "./maybe-promise.ts";

// Reading a schema

/** What a schema was made from: its `type`, its parts (such as `shape`) and its checks. */
export type Def = z.$ZodTypes["_zod"]["def"];

/** What a check was made from, as in `{ check: "min_length", minimum: 3 }`. */
export type CheckDef = z.$ZodChecks["_zod"]["def"];

/** Matches, in a conditional type, any schema whose def has these properties. */
export type SchemaWithDef<Properties> = { _zod: { def: Properties } };

/**
 * Whether a value was made by Zod 4. Assumes that every schema has `_zod`. `instanceof` would put
 * Zod's base class into the bundle of each browser that asks.
 */
export const isZodSchema = (value: unknown): value is z.$ZodType =>
  Boolean((value as z.$ZodType | undefined)?._zod);

/**
 * Assumes that `_zod.def` is the object that `zod` and `zod/mini` publish as `schema.def`. A schema
 * made by the core alone, as `select` and `checked` make them, has no `def`.
 */
export const defOf = (schema: z.$ZodType): Def => (schema as z.$ZodTypes)._zod.def;

/**
 * The checks that were added to a schema, as by `.min()` or `.refine()`, whose `check` is "custom".
 * Assumes that a check keeps its settings in `_zod.def`; nothing public shows them.
 */
export const checksOf = (def: Def): (CheckDef | z.$ZodCustomDef)[] =>
  (def.checks ?? []).map((check) => check._zod.def as CheckDef);

/**
 * The schema that a `z.lazy` stands for. Assumes that `_zod.innerType` is the same object at each
 * read, which is what ends a walk of a recursive schema. The public getter may build a new one.
 */
export const lazyTargetOf = (lazy: z.$ZodType): z.$ZodType => (lazy as z.$ZodLazy)._zod.innerType;

/**
 * Every value that a schema takes, if they can be listed, as for an enum or a literal. Assumes that
 * `_zod.values` has them, and has them through wrappers and unions too.
 */
export const listedValuesOf = (schema: z.$ZodType): z.util.PrimitiveSet | undefined =>
  schema._zod.values;

/**
 * The values of `key` that select this option of a discriminated union. Assumes that
 * `_zod.propValues` has them, also for an option that is itself a union or a pipe.
 */
export const tagValuesOf = (option: z.$ZodType, key: string): z.util.PrimitiveSet | undefined =>
  option._zod.propValues?.[key];

/** The pattern of a `z.templateLiteral`. Assumes that Zod builds it into `_zod.pattern`. */
export const templatePatternOf = (schema: z.$ZodType): RegExp | undefined => schema._zod.pattern;

// The public way to answer the next three questions is to parse undefined, which would run the
// app's defaults and refinements, and throws if one of them is async.

/** Whether an object's input may lack this field. Assumes that `_zod.optin` is set if so. */
export const isOptionalInInput = (field: z.$ZodType): boolean => field._zod.optin !== undefined;

/** Whether a missing field gets a default. Assumes that `_zod.optin` is "defaulted" if so. */
export const isDefaulted = (field: z.$ZodType): boolean => field._zod.optin === "defaulted";

/** Whether a parsed object may lack this field. Assumes that `_zod.optout` is "optional" if so. */
export const isOptionalInOutput = (field: z.$ZodType): boolean => field._zod.optout === "optional";

/** The least and the greatest value of a format such as "int32". Assumes Zod's two tables. */
export const rangeOfFormat = (
  format: z.$ZodNumberFormats | z.$ZodBigIntFormats,
): [least: number | bigint, greatest: number | bigint] =>
  ({ ...z.util.NUMBER_FORMAT_RANGES, ...z.util.BIGINT_FORMAT_RANGES })[format];

// Running a schema

/**
 * How to run a schema. With `async: false` an async rule throws, and Zod may use its generated
 * parsers. With `direction: "backward"`, codecs encode.
 */
export type RunOptions = z.ParseContextInternal;

/** The parsed value, and the issues found, which have no messages yet. */
export type RunResult = z.ParsePayload;

/**
 * Parses a value. Assumes that `_zod.run` does what `safeParse` does, short of wording the issues,
 * and returns a promise only if an async rule or a transform ran. `safeParseAsync` always returns
 * one, which each request would pay for, and `safeParse` words every issue even to count them.
 */
export const runSchema = (
  schema: z.$ZodType,
  value: unknown,
  options: RunOptions,
): MaybePromise<RunResult> => schema._zod.run({ value, issues: [] }, options);

/** Parses `soFar.value`, and adds to `soFar.issues`. A container does so with each of its parts. */
export type Run = (soFar: RunResult, options: RunOptions) => MaybePromise<RunResult>;

/** Runs a part as its container would. Assumes that `_zod.run` is a {@link Run}. */
export const runPart = (
  part: z.$ZodType,
  soFar: RunResult,
  options: RunOptions,
): MaybePromise<RunResult> => part._zod.run(soFar, options);

/** Whether an issue stops the rules that follow it. Assumes that Zod asks `util.aborted`. */
export const isAborted = (soFar: RunResult): boolean => z.util.aborted(soFar);

/**
 * Drops what a run remembers of one value, for one container of a recursive schema. Assumes that
 * Zod keeps that in the options, under `~memo`, by container and then by value.
 */
export function forgetVisit(options: RunOptions, container: z.$ZodType, input: object): void {
  type Memory = { buckets: WeakMap<z.$ZodType, WeakMap<object, unknown>> };
  (options as { "~memo"?: Memory })["~memo"]?.buckets.get(container)?.delete(input);
}

/** Whether a result stands for a value that is still being parsed. Assumes Zod's `memo` flag. */
export const isBackReference = (result: RunResult): boolean => result.memo === true;

/** Whether an intersection would merge this value by its keys. Assumes Zod's own test. */
export const isMergedByKey = (value: unknown): value is Record<string, unknown> =>
  z.util.isPlainObject(value);

/** An issue with its message. It has `standard` if that message is Zod's and not the schema's. */
export type WordedIssue = z.$ZodIssue & { standard?: { raisedBy: unknown } };

/**
 * An error map that words nothing, and leaves `standard` on the issue. Assumes that Zod asks the
 * map only when the schema has no message of its own, that `inst` is what raised the issue, and
 * that a property added here is copied to the worded issue. A public issue tells neither fact.
 */
export function markStandardMessage(issue: z.$ZodRawIssue): undefined {
  Object.assign(issue, { standard: { raisedBy: issue.inst } });
}

/** Words an issue of {@link runSchema}. Assumes that `safeParse` does so by `finalizeIssue`. */
export const wordIssue = (issue: z.$ZodRawIssue, options: RunOptions): WordedIssue =>
  z.util.finalizeIssue(issue, options, z.config());

// Copying a schema

/**
 * A schema of the same class, with some properties of its def replaced. Assumes that `mergeDefs`
 * copies getters without calling them: a spread would call a default's function, and would read
 * the shape of a recursive object too early.
 */
export const copyWithDef = <S extends z.$ZodType>(schema: S, ...changes: object[]): S =>
  z.clone(schema, z.util.mergeDefs(defOf(schema), ...changes));

/**
 * A stand-in that is the schema in all but how it is run. Assumes that a container calls the
 * `_zod.run` of its parts, and reads all else that it needs from `_zod` or its prototype.
 */
export function withRun(schema: z.$ZodType, run: Run): z.$ZodType {
  const internals = Object.create(schema._zod, { run: { value: run }, parent: { value: schema } });
  return Object.create(schema, { _zod: { value: internals } });
}

type SchemaClass = z.$constructor<z.$ZodType>;
type DefWithWrap = Def & { wrapParse?: (parse: Run) => Run };

const wrappingClasses = new Map<SchemaClass, SchemaClass>();

/**
 * {@link copyWithDef} that inherits the metadata, and whose parser, which runs before its checks,
 * is what `wrapParse` makes of Zod's. Assumes that a subclass may replace `_zod.parse`, and that
 * Zod puts its memory of the values that a recursive schema has met around the replacement.
 */
export function copyWithParse(
  schema: z.$ZodType,
  change: object,
  wrapParse?: (parse: Run) => Run,
): z.$ZodType {
  const Base: SchemaClass = schema._zod.constr as SchemaClass;
  const Wrapping =
    wrappingClasses.get(Base) ??
    z.$constructor<z.$ZodType>(`Wrapped${Base.name}`, (copy, def) => {
      Base.init(copy, def);
      copy._zod.parse = (def as DefWithWrap).wrapParse?.(copy._zod.parse) ?? copy._zod.parse;
    });
  wrappingClasses.set(Base, Wrapping);

  const copy = new Wrapping(z.util.mergeDefs(defOf(schema), change, { wrapParse }));
  copy._zod.parent = schema;
  return copy;
}

/**
 * The change for {@link copyWithDef} that points a `z.lazy` at another schema. Assumes that Zod
 * remembers the old target in the def, as `_cachedInner`.
 */
export const lazyTargetChange = (getter: () => z.$ZodType): object => ({
  getter,
  _cachedInner: undefined,
});

/**
 * A schema's checks, with each refinement made to run only if `when` says so. Assumes that a check
 * is any object with `def`, `check` and `onattach` under `_zod`, and that `def.when` is asked
 * first. The public `when` option can only be set as a refinement is written.
 */
export function checksWithRefinementsOnly(
  def: Def,
  when: (soFar: RunResult) => boolean,
): object[] | undefined {
  return def.checks?.map((check) => {
    const internals = check._zod;
    if (internals.def.check !== "custom") return check;
    return { _zod: { def: { ...internals.def, when }, check: internals.check, onattach: [] } };
  });
}

/**
 * A copy of a schema that carries a note, for {@link noteOf} to read. Assumes that `.min()`,
 * `.describe()` and the like copy the properties of a def that Zod does not know. The public place
 * for a note is the metadata, which is the app's own and is copied into JSON Schemas.
 */
export const withNote = <S extends z.$ZodType>(schema: S, name: string, note: unknown): S =>
  z.clone(schema, { ...defOf(schema), [name]: note });

/** The note that {@link withNote} left on this schema, or on one that it was copied from. */
export const noteOf = (schema: z.$ZodType, name: string): unknown =>
  Reflect.get(defOf(schema), name);

/**
 * Changes what later copies of a schema are made from, and not how the schema parses. Assumes that
 * `.partial()`, `.extend()` and the like copy `_zod.def` or `def`, and that a parser keeps the def
 * that it was built with. The old def is left alone, as other schemas may share it.
 */
export function amendDef(schema: z.$ZodType, changes: object): void {
  const def = z.util.mergeDefs(defOf(schema), changes);
  schema._zod.def = def;
  if ("def" in schema) schema.def = def;
}

/**
 * Calls `listener` with each copy that is made of a schema, as by `.extend()`. Assumes that a copy
 * is made by `new _zod.constr(def)`. Zod has no such event.
 */
export function onCopy(schema: z.$ZodType, listener: (copy: z.$ZodType) => void): void {
  schema._zod.constr = new Proxy(schema._zod.constr, {
    construct(Base, [def]) {
      const copy = new Base(def);
      listener(copy);
      return copy;
    },
  });
}

/**
 * Calls `listener` whenever a schema is given metadata. Assumes that every way to give it ends in
 * the global registry's `add`. Zod has no such event, and its registry cannot be listed.
 */
export function onMetadata(listener: (schema: z.$ZodType, meta: z.GlobalMeta) => void): void {
  const add = z.globalRegistry.add.bind(z.globalRegistry);
  z.globalRegistry.add = (schema, meta) => {
    if (meta) listener(schema, meta as z.GlobalMeta);
    return add(schema, meta);
  };
}

/**
 * Makes `pick` and `omit` of `schema` act on `source` instead, and returns `schema`. Assumes that
 * a method can be redefined on one schema without touching any other.
 */
export function redirectPickAndOmit(schema: ZodObject, source: ZodObject): ZodObject {
  return Object.defineProperties(schema, {
    pick: { value: source.pick.bind(source) },
    omit: { value: source.omit.bind(source) },
  });
}

// Writing JSON Schema. `z.toJSONSchema` cannot describe the items of a set or a map within the
// same run, nor name a recursive schema, so the OpenAPI code drives Zod's generator itself.

/**
 * Describes a part of a schema that Zod has no JSON Schema for, such as the items of the set at
 * `path`. Assumes that Zod finds recursion by `schemaPath`, the schemas above the one in hand, and
 * that those are the entries of `seen` whose path leads here.
 */
export function describePartsAt(
  generator: z.JSONSchemaGenerator,
  path: (string | number)[],
): (part: z.$ZodType) => z.JSONSchema.BaseSchema {
  const schemaPath = [...generator.seen]
    .filter(([, seen]) => seen.path?.every((key, index) => key === path[index]))
    .map(([schema]) => schema);
  const params = { path: [...path, "items"], schemaPath };
  return (part) => generator.process(part, params);
}

/**
 * Names each recursive schema that the generator has processed and that has no name. Assumes that
 * `seen` marks those with `cycle`, and that `emit` files them in `$defs` under the `id` set here.
 */
export function nameRecursiveSchemas(
  generator: z.JSONSchemaGenerator,
  nameFor: (schema: z.$ZodType) => string,
): void {
  for (const [schema, seen] of generator.seen) {
    if (seen.cycle) seen.schema.id ??= nameFor(schema);
  }
}
