// One case for each assumption in zod-internals.ts. A failure after an upgrade of Zod names the
// function to mend. The assumption about types is in zod-internals.test-d.ts.

import { describe, expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import {
  checksOf,
  checksWithRefinementsOnly,
  copyWithDef,
  copyWithParse,
  defOf,
  describePartsAt,
  forgetVisit,
  isAborted,
  isBackReference,
  isDefaulted,
  isMergedByKey,
  isOptionalInInput,
  isOptionalInOutput,
  isZodSchema,
  lazyTargetChange,
  lazyTargetOf,
  listedValuesOf,
  markStandardMessage,
  nameRecursiveSchemas,
  noteOf,
  type RunResult,
  rangeOfFormat,
  redirectPickAndOmit,
  runPart,
  runSchema,
  tagValuesOf,
  templatePatternOf,
  withNote,
  withRun,
  wordIssue,
} from "./zod-internals.ts";

describe("reading a schema", () => {
  test("every kind of schema is recognised, and nothing else", () => {
    const core = new z.core.$ZodString({ type: "string" });
    expect([z.string(), mini.string(), core].map(isZodSchema)).toEqual([true, true, true]);
    expect([{}, { name: z.string() }, "text", null, undefined].some(isZodSchema)).toBe(false);
  });

  test("the def is the public one, and a schema of the core alone has one too", () => {
    for (const schema of [z.array(z.int()), mini.array(mini.int())]) {
      expect(defOf(schema)).toBe(schema.def);
    }
    expect(defOf(new z.core.$ZodString({ type: "string" }))).toEqual({ type: "string" });
  });

  test("checks show their settings, and a refinement is custom", () => {
    const expected = [{ check: "min_length", minimum: 3 }, { check: "custom" }];
    expect(checksOf(defOf(z.string().min(3).refine(Boolean)))).toMatchObject(expected);
    const small = mini.string().check(mini.minLength(3), mini.refine(Boolean));
    expect(checksOf(defOf(small))).toMatchObject(expected);
    expect(checksOf(defOf(z.string()))).toEqual([]);
  });

  test("a lazy schema stands for the same schema at each read", () => {
    const lazy = z.lazy(() => z.date());
    expect(defOf(lazyTargetOf(lazy)).type).toBe("date");
    expect(lazyTargetOf(lazy)).toBe(lazyTargetOf(lazy));
  });

  test("values are listed for enums and literals, through wrappers and unions", () => {
    const schema = z.union([z.enum(["a", "b"]), mini.literal(1)]).nullable();
    expect(listedValuesOf(schema)).toEqual(new Set(["a", "b", 1, null]));
    expect(listedValuesOf(z.string())).toBeUndefined();
  });

  test("an option shows its tags, also if it is a union or a pipe", () => {
    const a = z.object({ kind: z.literal("a") });
    const b = mini.object({ kind: mini.literal("b") });
    expect(tagValuesOf(b, "kind")).toEqual(new Set(["b"]));
    expect(tagValuesOf(z.discriminatedUnion("kind", [a, b]), "kind")).toEqual(new Set(["a", "b"]));
    expect(tagValuesOf(a.transform(String), "kind")).toEqual(new Set(["a"]));
    expect(tagValuesOf(a, "other")).toBeUndefined();
  });

  test("a template literal has a pattern for the whole text", () => {
    const pattern = templatePatternOf(z.templateLiteral([z.int(), "px"]));
    expect(["12px", "12px;", "px"].map((text) => pattern?.test(text))).toEqual([
      true,
      false,
      false,
    ]);
  });

  const fields = {
    required: z.string(),
    nullable: z.string().nullable(),
    optional: mini.readonly(mini.optional(mini.string())),
    defaulted: z.string().default("x"),
    both: z.string().default("x").optional(),
  };
  const namesWhere = (holds: (field: z.core.$ZodType) => boolean) =>
    Object.entries(fields)
      .filter(([, field]) => holds(field))
      .map(([name]) => name);

  test("a field says whether the input may lack it", () => {
    expect(namesWhere(isOptionalInInput)).toEqual(["optional", "defaulted", "both"]);
  });

  test("a field says whether it has a default, also inside an optional", () => {
    expect(namesWhere(isDefaulted)).toEqual(["defaulted", "both"]);
  });

  test("a field says whether the output may lack it", () => {
    expect(namesWhere(isOptionalInOutput)).toEqual(["optional", "both"]);
  });

  test("formats of numbers and of bigints have a range", () => {
    expect(rangeOfFormat("int32")).toEqual([-(2 ** 31), 2 ** 31 - 1]);
    expect(rangeOfFormat("uint64")).toEqual([0n, 2n ** 64n - 1n]);
  });
});

describe("running a schema", () => {
  function wordedIssues(schema: z.core.$ZodType, value: unknown) {
    const options = { async: false, error: markStandardMessage };
    const { issues } = runSchema(schema, value, options) as RunResult;
    return issues.map((issue) => wordIssue(issue, options));
  }

  test("a run parses the value and applies the checks", () => {
    const schema = z.string().trim().min(2);
    expect(runSchema(schema, " ab ", {})).toMatchObject({ value: "ab", issues: [] });
    expect(runSchema(schema, " a ", {})).toMatchObject({ issues: [{ code: "too_small" }] });
  });

  test("a run that may wait returns a promise only if an async rule ran", async () => {
    const schema = z.optional(z.string().refine(async () => false));
    expect(runSchema(schema, undefined, { async: true })).not.toBeInstanceOf(Promise);
    await expect(runSchema(schema, "a", { async: true })).resolves.toMatchObject({
      issues: [{ code: "custom" }],
    });
  });

  test("a run that may not wait throws at an async rule", () => {
    const schema = z.string().refine(async () => true);
    expect(() => runSchema(schema, "a", { async: false })).toThrow(z.core.$ZodAsyncError);
  });

  test("a backward run checks the decoded side, and encodes it", () => {
    const codec = z.codec(z.string(), z.number(), { decode: Number, encode: String });
    const schema = codec.refine((value) => value === 12);
    const result = runSchema(schema, 12, { direction: "backward" });
    expect(result).toMatchObject({ value: "12", issues: [] });
  });

  test("issues are worded as safeParse words them", () => {
    const schema = z.object({ age: z.int().min(18), name: z.string("Who?") });
    const { issues } = runSchema(schema, { age: 1 }, {}) as RunResult;
    const expected = schema.safeParse({ age: 1 }).error?.issues;
    expect(issues.map((issue) => wordIssue(issue, {}))).toEqual(expected);
  });

  test("only an issue without a message from its schema is marked as standard", () => {
    const schema = z.tuple([z.string(), z.string("Who?"), z.int().min(2, "More.")]);
    const marks = wordedIssues(schema, [1, 1, 1]).map((issue) => "standard" in issue);
    expect(marks).toEqual([true, false, false]);
  });

  test("the mark names the schema that raised the issue", () => {
    const inner = z.strictObject({});
    const [issue] = wordedIssues(z.object({ inner }), { inner: { stray: 1 } });
    expect(issue?.standard?.raisedBy).toBe(inner);
  });
});

describe("copying a schema", () => {
  test("a copy keeps its class and takes the new parts", () => {
    const copy = copyWithDef(z.array(z.string()), { element: z.int() });
    expect(copy).toBeInstanceOf(z.ZodArray);
    expect(copy.parse([1])).toEqual([1]);
  });

  test("a copy does not call the getters of the def", () => {
    let count = 0;
    const counter = z.int().default(() => ++count);
    const copy = copyWithDef(counter, {});
    expect([copy.parse(undefined), copy.parse(undefined)]).toEqual([1, 2]);
  });

  test("a lazy schema that has been used can still be pointed elsewhere", () => {
    const lazy = z.lazy(() => z.string());
    lazy.parse("a");
    const change = lazyTargetChange(() => z.int());
    expect(copyWithDef(lazy, change).parse(1)).toBe(1);
  });

  test("refinements can be made conditional, while other checks still run", () => {
    const original = z
      .string()
      .max(4)
      .refine(() => false);
    const checks = checksWithRefinementsOnly(defOf(original), ({ value }) => value === "on");
    const copy = copyWithDef(original, { checks });
    const codes = (text: string) => copy.safeParse(text).error?.issues.map(({ code }) => code);
    expect(["on", "off", "too long"].map(codes)).toEqual([["custom"], undefined, ["too_big"]]);
  });

  test("a note survives further checks and metadata, and stays off the original", () => {
    const original = z.string();
    const noted = withNote(original, "ref", "user");
    for (const schema of [noted, noted.min(1), noted.refine(Boolean), noted.describe("An id")]) {
      expect(noteOf(schema, "ref")).toBe("user");
    }
    expect(noteOf(original, "ref")).toBeUndefined();
    expect(z.toJSONSchema(noted)).toEqual(z.toJSONSchema(original));
  });

  test("pick and omit can be redirected on one schema alone", () => {
    const shape = { a: z.int(), b: z.int() };
    const schema = redirectPickAndOmit(z.strictObject(shape), z.object(shape));
    expect(schema.pick({ a: true }).parse({ a: 1, b: 2 })).toEqual({ a: 1 });
    expect(schema.omit({ a: true }).parse({ a: 1, b: 2 })).toEqual({ b: 2 });
    const other = z.strictObject(shape);
    expect(other.pick({ a: true }).safeParse({ a: 1, b: 2 }).success).toBe(false);
  });
});

describe("writing JSON Schema", () => {
  /** A generator that has processed `root`, with each set described as an array. */
  function processed(root: z.ZodType): z.core.JSONSchemaGenerator {
    const generator: z.core.JSONSchemaGenerator = new z.core.JSONSchemaGenerator({
      unrepresentable({ zodSchema, path }) {
        const { valueType } = defOf(zodSchema) as z.core.$ZodSetDef;
        return { type: "array", items: describePartsAt(generator, path)(valueType) };
      },
    });
    generator.process(root);
    return generator;
  }

  test("recursion is found through a part that we describe, and mere reuse is not", () => {
    const tree = z.object({
      get children() {
        return z.set(tree);
      },
    });
    const leaf = z.object({});
    const generator = processed(z.object({ first: leaf, more: z.set(leaf), tree }));
    const recursive: unknown[] = [];
    nameRecursiveSchemas(generator, (schema) => `Schema${recursive.push(schema)}`);
    expect(recursive).toHaveLength(1);
    expect(recursive[0]).toBe(tree);
  });

  test("a recursive schema is emitted under the name that it was given", () => {
    const chain = z.object({
      get next() {
        return chain.optional();
      },
    });
    const root = z.object({ chain });
    const generator = processed(root);
    nameRecursiveSchemas(generator, () => "Chain");
    expect(generator.emit(root)).toMatchObject({
      properties: { chain: { $ref: "#/$defs/Chain" } },
      $defs: { Chain: { properties: { next: { $ref: "#/$defs/Chain" } } } },
    });
  });
});

describe("changing how a schema is run", () => {
  test("a container calls the stand-in for a part, and reads the rest from the part", () => {
    const seen: unknown[] = [];
    const tag = z.literal("a").optional();
    const standIn = withRun(tag, (soFar, options) => {
      seen.push(soFar.value);
      return runPart(tag, soFar, options);
    });
    const union = z.discriminatedUnion("tag", [z.object({ tag: standIn as typeof tag })]);
    expect([union.parse({ tag: "a" }), union.parse({})]).toEqual([{ tag: "a" }, {}]);
    expect(seen).toEqual(["a", undefined]);
  });

  test("a wrapped parser runs before the checks, and inside the memory of a recursive schema", () => {
    let runs = 0;
    const original = z
      .array(z.lazy(() => copy))
      .min(1)
      .describe("Nested");
    const copy = copyWithParse(original, {}, (parse) => (soFar, options) => {
      runs++;
      return parse(soFar, options);
    });
    const empty: unknown[] = [];
    const { issues } = runSchema(copy, [empty, empty], {}) as RunResult;
    expect([runs, issues.map(({ code }) => code)]).toEqual([2, ["too_small", "too_small"]]);
    expect(z.globalRegistry.get(copy)).toEqual({ description: "Nested" });
  });

  test("a value that a recursive schema has met is parsed anew once it is forgotten", () => {
    const nested = z.array(z.lazy(() => nested));
    const [input, options] = [[], {}];
    const parse = () => (runSchema(nested, input, options) as RunResult).value;
    const first = parse();
    expect(parse()).toBe(first);
    forgetVisit(options, nested, input);
    expect(parse()).not.toBe(first);
  });

  test("a result is marked where a value refers back to itself", () => {
    const marks: boolean[] = [];
    const item = withRun(
      z.lazy(() => nested),
      (soFar, options) => {
        const result = runPart(nested, soFar, options) as RunResult;
        marks.push(isBackReference(result));
        return result;
      },
    );
    const nested = z.array(item);
    const cycle: unknown[] = [[]];
    cycle.push(cycle);
    runSchema(nested, cycle, {});
    expect(marks).toEqual([false, true]);
  });

  test("a wrong type stops the rules that follow, and a failed rule does not", () => {
    const aborts = (value: unknown) => isAborted(runSchema(z.int().min(1), value, {}) as RunResult);
    expect([aborts("x"), aborts(0)]).toEqual([true, false]);
  });

  test("an intersection merges plain objects by their keys, and nothing else", () => {
    expect([{}, Object.create(null), new Map(), []].map(isMergedByKey)).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });
});
