// Finds the document that a field such as author:ref:user names, and works out how to show one.

import type { Field } from "../../db/documents/field.ts";
import { BothyError } from "../../schema/error.ts";
import { unwrap } from "../../schema/structure.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { defOf } from "../../schema/zod-internals.ts";
import type { FieldSpec } from "./fields.ts";
import type { KnownDocument } from "./known-documents.ts";
import { freeName, nameFrom } from "./names.ts";

function findTarget({ name, targetName = "" }: FieldSpec, all: KnownDocument[]): KnownDocument {
  const plain = (text: string): string => nameFrom(text).camel.toLowerCase();
  const target =
    all.find((document) => document.name === targetName) ??
    all.find((document) => document.exportName === targetName) ??
    all.find((document) => plain(document.name) === plain(targetName));
  if (target) return target;

  const names = all.map((document) => document.name);
  const hint =
    didYouMean(targetName, names) ||
    ` Generate that document first, or choose one of ${names.join(", ")}.`;
  throw new BothyError(
    "E_GEN_FIELD",
    `The field ${name} refers to ${JSON.stringify(targetName)}, ` +
      `which is not a document in src/schema.ts.${hint}`,
  );
}

/** A team's member has no text of its own, and is known by its user. */
function userBehind(target: KnownDocument, all: KnownDocument[]): KnownDocument | undefined {
  if (target.name !== "member" || labelFieldOf(target)) return undefined;
  const hasUser = target.fields.some(
    ({ name, ref }) => name === "userId" && ref?.table() === "user",
  );
  return hasUser ? all.find(({ name }) => name === "user") : undefined;
}

/**
 * Gives each ref among the fields its target and its schema. `own` is the new document.
 * `mustCascade` tells the targets whose deletion a required ref may not stop.
 */
export function resolveRefs(
  fields: FieldSpec[],
  existing: KnownDocument[],
  own: KnownDocument,
  mustCascade: (target: KnownDocument) => boolean = () => false,
): FieldSpec[] {
  const takenKeys = new Set(fields.map(({ name }) => name));
  return fields.map((field) => {
    if (field.type !== "ref") return field;
    const target = findTarget(field, [...existing, own]);
    if (target === own && !field.optional) {
      throw new BothyError(
        "E_GEN_FIELD",
        `The first ${own.name} would have no other to refer to. ` +
          `Write ${field.name}:ref:${own.name}:optional.`,
      );
    }

    const table = target === own ? `() => ${own.exportName}` : target.exportName;
    const cascades = !field.optional && mustCascade(target);
    const zod = field.optional
      ? `ref(${table}, { onDelete: "set null" }).optional()`
      : `ref(${table}${cascades ? ', { onDelete: "cascade" }' : ""})`;
    const relatedKey = freeName(`${field.name}Doc`, "Doc", takenKeys);
    takenKeys.add(relatedKey);
    return { ...field, zod, target, relatedKey, cascades, shownBy: userBehind(target, existing) };
  });
}

const labelNames = ["name", "title", "label", "subject"];
/** Not every schema marks its secrets. */
const looksSecret = /secret|token|password|hash|key$/i;

/** Returns the field by which a person would know a document, if it has one. */
export function labelFieldOf({ name, fields }: KnownDocument): Field | undefined {
  const texts = fields.filter(
    (field) =>
      defOf(unwrap(field.schema)).type === "string" &&
      field.name !== "id" &&
      !field.ref &&
      !field.secret &&
      !looksSecret.test(field.name),
  );
  const named = texts.find((field) => labelNames.includes(field.name));
  // A user's other fields, such as the address, may be private.
  if (name === "user")
    return texts.find((field) => /^(display|full|user)?_?name$/i.test(field.name));
  return named ?? texts.find((field) => field.required) ?? texts[0];
}
