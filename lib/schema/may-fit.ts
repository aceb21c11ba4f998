// Rules options of a union out at a glance: by the kind of the value, the keys that an object must
// have, and the kinds and literals under its keys.

import { isObject } from "./objects.ts";
import { perSchema, type Schema, wrapped } from "./structure.ts";
import { defOf, isOptionalInInput, listedValuesOf } from "./zod-internals.ts";

type Test = (value: unknown) => boolean;

const anything: Test = () => true;

function fieldsTest(shape: Record<string, Schema>): Test {
  const fields = Object.entries(shape)
    .filter(([key]) => key !== "__proto__")
    .map(([key, field]) => ({ key, test: kindTest(field), optional: isOptionalInInput(field) }));
  return (value) =>
    isObject(value) &&
    fields.every(({ key, test, optional }) => (key in value ? test(value[key]) : optional));
}

/** `testFor` makes the test for a schema that the same value is handed on to. */
function makeTest(schema: Schema, testFor: (schema: Schema) => Test): Test {
  const def = defOf(schema);
  if ("coerce" in def && def.coerce) return anything;
  const inner: Test = (value) => testFor(wrapped(schema) as Schema)(value);
  switch (def.type) {
    case "string":
    case "number":
    case "boolean":
      return (value) => typeof value === def.type;
    case "null":
      return (value) => value === null;
    case "date":
      return (value) => typeof value === "string" || value instanceof Date;
    case "literal":
    case "enum": {
      const values = new Set<unknown>(listedValuesOf(schema));
      const hasBigint = [...values].some((value) => typeof value === "bigint");
      return hasBigint ? anything : (value) => values.has(value);
    }
    case "array":
    case "tuple":
      return Array.isArray;
    case "object":
    case "record":
      return isObject;
    case "union":
      return (value) => def.options.some((option) => testFor(option)(value));
    case "intersection":
      return (value) => testFor(def.left)(value) && testFor(def.right)(value);
    case "optional":
    case "default":
    case "prefault":
      return (value) => value === undefined || inner(value);
    case "nullable":
      return (value) => value === null || inner(value);
    case "lazy":
    case "readonly":
    case "nonoptional":
    case "pipe":
      return inner;
    default:
      return anything;
  }
}

const kindTest: (schema: Schema) => Test = perSchema((schema) => makeTest(schema, kindTest));

/**
 * Makes a test that is false only if the schema is certain to refuse a value, or what is read from
 * it as JSON. It runs none of the app's rules, and its time does not grow with the value.
 */
export const mayFit: (schema: Schema) => Test = perSchema((schema) => {
  const def = defOf(schema);
  return def.type === "object" ? fieldsTest(def.shape) : makeTest(schema, mayFit);
});
