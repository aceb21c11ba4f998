// Parses the FIELD arguments of ./task gen, such as title:string or state:enum:draft,live:optional.
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import {
  enumType,
  type FieldType,
  type FieldTypeName,
  fieldTypes,
  refType,
} from "./field-types.ts";
import type { KnownDocument } from "./known-documents.ts";
import { nameFrom } from "./names.ts";

/** One line of a document in src/schema.ts. */
export interface FieldDeclaration {
  name: string;
  /** The code of its schema. */
  zod: string;
}

/** A FIELD argument, parsed. */
export interface FieldSpec extends FieldDeclaration, FieldType {
  /** The name as a person reads it, such as "Due at". */
  label: string;
  type: FieldTypeName;
  optional: boolean;
  /** For a ref, the document as it was typed. */
  targetName?: string;
  /** For a ref, that document, once `resolveRefs` has found it. */
  target?: KnownDocument;
  /** For a ref, the key under which a row of the list holds the document that it names. */
  relatedKey?: string;
  /** For a ref to a team's member, the document `user`, by which a member is shown. */
  shownBy?: KnownDocument;
  /** For a required ref, whether its row is deleted with the one that it names. */
  cascades?: boolean;
}

/** Whether a field is an `image` or a `file`. */
export const holdsFile = ({ zod }: FieldDeclaration): boolean => zod.startsWith("attachment(");

const typeAliases: Record<string, string> = { integer: "int", float: "number", bool: "boolean" };
const typeNames = [...Object.keys(fieldTypes), "enum", "ref"];

const optionalSuffix = /(:optional|\?)$/;
const namePattern = /^[A-Za-z][\w-]*$/;
/** Words in any script, such as "In progress" or "C++", with nothing that code would escape. */
const enumValuePattern = /^[\p{L}\p{N}][\p{L}\p{M}\p{N} _.+-]*$/u;

function parseField(argument: string): FieldSpec {
  const refuse = (problem: string): BothyError =>
    new BothyError("E_GEN_FIELD", `${JSON.stringify(argument)}: ${problem}`);

  const optional = optionalSuffix.test(argument);
  const parts = argument.replace(optionalSuffix, "").split(":");
  const [name = "", typeText = "string", ...extraParts] = parts;
  if (!namePattern.test(name)) {
    throw refuse(
      "a field's name starts with a letter, " +
        "and has only letters (a to z), digits, hyphens and underscores.",
    );
  }

  const typeName = ownValue(typeAliases, typeText.toLowerCase()) ?? typeText.toLowerCase();
  let type = ownValue<FieldType>(fieldTypes, typeName);
  if (typeName === "enum") {
    const listed = extraParts.shift()?.split(",") ?? [];
    const values = [...new Set(listed.map((value) => value.trim()))];
    if (values.length === 0 || !values.every((value) => enumValuePattern.test(value))) {
      throw refuse(`an enum lists plain words, as in ${name}:enum:draft,live.`);
    }
    type = enumType(values);
  }
  const targetName = typeName === "ref" ? extraParts.shift() : undefined;
  if (typeName === "ref") {
    if (!targetName) throw refuse(`a ref names a document, as in ${name}:ref:user.`);
    type = refType;
  }
  if (!type) {
    const hint = didYouMean(typeName, typeNames) || ` The types are ${typeNames.join(", ")}.`;
    throw refuse(`${JSON.stringify(typeText)} is not a type.${hint}`);
  }

  if (extraParts.length > 0) throw refuse('only ":optional" can follow the type.');
  if (optional && typeName === "boolean") {
    throw refuse("a boolean is false unless it is given, so it cannot be optional.");
  }

  return {
    ...type,
    name: name.includes("-") ? nameFrom(name).camel : name,
    label: targetName ? nameFrom(name).title.replace(/ id$/, "") : nameFrom(name).title,
    type: typeName as FieldTypeName,
    optional,
    targetName,
    // Optional text may also be empty.
    zod: optional ? `${type.zod.replace(".min(1)", "")}.optional()` : type.zod,
  };
}

/** Parses FIELD arguments. `automaticNames` are the fields that the document gets unasked. */
export function parseFields(fieldArgs: string[], automaticNames: string[]): FieldSpec[] {
  const fields = fieldArgs.map(parseField);

  // Names that differ only in case would be one column in SQLite.
  const seen = new Set<string>();
  for (const { name } of fields) {
    const lower = name.toLowerCase();
    if (automaticNames.some((automatic) => automatic.toLowerCase() === lower)) {
      throw new BothyError("E_GEN_FIELD", `The field ${name} is added for you. Leave it out.`);
    }
    if (seen.has(lower)) throw new BothyError("E_GEN_FIELD", `The field ${name} is given twice.`);
    seen.add(lower);
  }
  return fields;
}
