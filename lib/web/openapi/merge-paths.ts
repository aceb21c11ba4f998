// To OpenAPI, `/users/{id}` and `/users/{userId}` are one path, which a document may list once.

import { isDeepStrictEqual } from "node:util";
import { mapValues } from "../../schema/objects.ts";
import type { JsonSchema } from "./json-schema.ts";
import type { MediaTypes, Operation } from "./operation-types.ts";

type PathItems = Record<string, Record<string, Operation>>;
type ParameterList = NonNullable<Operation["parameters"]>;

const placeholder = /\{[^{}]*\}/g;

const namesIn = (path: string): string[] =>
  Array.from(path.matchAll(placeholder), ([text]) => text.slice(1, -1));

/** Gives the path parameters of a path's item the names that they have in another path. */
function renameParameters(item: PathItems[string], from: string, to: string): PathItems[string] {
  const [oldNames, newNames] = [namesIn(from), namesIn(to)];
  const rename = (parameters: ParameterList): ParameterList =>
    parameters.map((parameter) => {
      const name = parameter.in === "path" && newNames[oldNames.indexOf(parameter.name)];
      return name ? { ...parameter, name } : parameter;
    });

  // Raw OpenAPI may put parameters, or a summary, beside the operations.
  return mapValues(item, (member, key) => {
    if (key === "parameters") return rename(member as never) as never;
    return member.parameters ? { ...member, parameters: rename(member.parameters) } : member;
  });
}

/** Joins two records. `join` is for a key that both have. */
function joinRecords<Value>(
  first: Record<string, Value>,
  second: Record<string, Value>,
  join: (first: Value, second: Value) => Value,
): Record<string, Value> {
  return mapValues({ ...second, ...first }, (value, key) =>
    key in first && key in second ? join(value, second[key] as Value) : value,
  );
}

const eitherSchema = (first: JsonSchema, second: JsonSchema): JsonSchema =>
  isDeepStrictEqual(first, second) ? first : { anyOf: [first, second] };

function eitherContent(first?: MediaTypes, second?: MediaTypes): MediaTypes | undefined {
  if (!first || !second) return first ?? second;
  return joinRecords(first, second, (a, b) => ({
    ...a,
    schema: a.schema && b.schema && eitherSchema(a.schema, b.schema),
    encoding: (a.encoding || b.encoding) && { ...b.encoding, ...a.encoding },
  }));
}

function eitherParameters(first: ParameterList = [], second: ParameterList = []): ParameterList {
  const byName = (parameters: ParameterList): Record<string, ParameterList[number]> =>
    Object.fromEntries(parameters.map((item) => [item.$ref ?? `${item.in} ${item.name}`, item]));
  const [ofFirst, ofSecond] = [byName(first), byName(second)];
  const joined = joinRecords(ofFirst, ofSecond, (a, b) => ({
    ...a,
    schema: eitherSchema(a.schema, b.schema),
  }));
  return Object.entries(joined).map(([key, parameter]) => {
    const required = Boolean(ofFirst[key]?.required && ofSecond[key]?.required);
    return parameter.$ref ? parameter : { ...parameter, required };
  });
}

/** Describes two routes that only their patterns tell apart. The first gives the texts. */
export function eitherOperation(first: Operation, second: Operation): Operation {
  const [a, b] = [first.requestBody, second.requestBody];
  const body = a ?? b;
  return {
    ...first,
    parameters: eitherParameters(first.parameters, second.parameters),
    requestBody: body && {
      ...body,
      required: Boolean(a?.required && b?.required),
      content: eitherContent(a?.content, b?.content) ?? {},
    },
    responses: joinRecords(first.responses ?? {}, second.responses ?? {}, (one, other) => ({
      ...one,
      content: eitherContent(one.content, other.content),
    })),
  };
}

/** Lists each path once, with the parameter names of its first spelling. */
export function mergePaths(paths: PathItems): PathItems {
  const spellings = new Map<string, string>();
  const merged: PathItems = {};
  for (const [path, item] of Object.entries(paths)) {
    const shape = path.replace(placeholder, "{}");
    const spelling = spellings.get(shape) ?? path;
    spellings.set(shape, spelling);

    const earlier = merged[spelling];
    merged[spelling] = earlier
      ? joinRecords(earlier, renameParameters(item, path, spelling), (first, second) =>
          first.responses ? eitherOperation(first, second) : first,
        )
      : item;
  }
  return merged;
}
