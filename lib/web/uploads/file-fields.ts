// What a form's schema says of its uploads, before there is a value to check: which names are for
// attachments, by what rules, and how many bytes they can add up to.

import { type AttachmentRules, attachmentRulesOf, hasAttachment } from "../../schema/attachment.ts";
import { isNested } from "../../schema/coerce-text.ts";
import { indexOrNothing, splitFirstKey } from "../../schema/field-names.ts";
import { facetsOf, partsOf, type Schema, schemasAt } from "../../schema/structure.ts";
import { checksOf, type Def, defOf } from "../../schema/zod-internals.ts";

/** How many files a field takes if it is, or is inside, a list or record with no `.max()`. */
const defaultMostFiles = 20;

/** As deep as a form is read. */
const mostLevels = 32;
/** How far the sum of sizes follows a lazy schema that never meets itself. */
const mostLevelsSummed = 16;

/** Where a name leads, if it leads to an attachment. */
export interface FileField {
  /** The same for each row of a list. Files are counted under it. */
  pattern: string;
  /** Where a union has several attachments here, whatever any of them accepts. */
  rules: AttachmentRules;
  /** Whether the name is a list's, so that a second file adds to the first. */
  isList: boolean;
  /** How many files there may be under `pattern`. */
  mostFiles: number;
}

/** A schema on the way down, with the most items of each collection above it. */
interface Descent {
  schema: Schema;
  pattern: string;
  sizes: number[];
}

/** The most items of a collection, or undefined for any other schema. */
function mostItemsOf(def: Def): number | undefined {
  if (def.type === "object") return def.catchall ? Infinity : undefined;
  if (def.type === "tuple") return def.rest ? Infinity : def.items.length;
  if (!["array", "set", "record", "map"].includes(def.type)) return undefined;
  const bounds = checksOf(def).map((rule) => {
    if (rule.check === "max_length" || rule.check === "max_size") return rule.maximum;
    if (rule.check === "length_equals") return rule.length;
    return rule.check === "size_equals" ? rule.size : Infinity;
  });
  return Math.min(...bounds);
}

/** The default counts once, however many collections have no bound. */
function mostFilesUnder(sizes: number[]): number {
  const bounded = sizes.filter(Number.isFinite);
  const start = bounded.length < sizes.length ? defaultMostFiles : 1;
  return bounded.reduce((product, size) => product * size, start);
}

/** Takes the first key off a name as coerce.ts does, if this schema has anything under it. */
function keyIn(def: Def, name: string): [key: string, rest: string] | undefined {
  if (["array", "set", "tuple"].includes(def.type)) {
    const [key, rest] = splitFirstKey(name);
    return indexOrNothing.test(key) ? [key, rest] : undefined;
  }
  if (name === "") return undefined;
  if (def.type === "object") return splitFirstKey(name, (key) => Object.hasOwn(def.shape, key));
  return "valueType" in def ? splitFirstKey(name, () => !isNested(def.valueType)) : undefined;
}

function* fieldsAt(at: Descent, name: string, depth: number, isList = false): Generator<FileField> {
  for (const facet of facetsOf(at.schema)) {
    const rules = attachmentRulesOf(facet);
    if (rules) {
      const mostFiles = mostFilesUnder(at.sizes);
      if (name === "") yield { pattern: at.pattern, rules, isList, mostFiles };
      continue;
    }

    const def = defOf(facet);
    const [key, rest = ""] = keyIn(def, name) ?? [];
    if (key === undefined || depth > mostLevels) continue;
    const isDeclared = def.type === "object" && Object.hasOwn(def.shape, key);
    const pattern = `${at.pattern}.${isDeclared ? key : "*"}`;
    const sizes = isDeclared ? at.sizes : [...at.sizes, mostItemsOf(def) ?? 1];
    // A repeated name fills each place of a tuple in turn.
    const isAnyPlace = def.type === "tuple" && key === "";
    for (const schema of isAnyPlace ? partsOf(facet) : schemasAt([facet], key)) {
      if (schema) yield* fieldsAt({ schema, pattern, sizes }, rest, depth + 1, name === "");
    }
  }
}

function widest(left: FileField, right: FileField): FileField {
  const [some, others] = [left.rules.types, right.rules.types];
  const rules = {
    ...left.rules,
    maxBytes: Math.max(left.rules.maxBytes, right.rules.maxBytes),
    types: some && others && [...some, ...others],
  };
  const mostFiles = Math.max(left.mostFiles, right.mostFiles);
  return { pattern: left.pattern, rules, isList: left.isList || right.isList, mostFiles };
}

/** Returns the field for attachments that a form's name is for, if it is for one. */
export function fileFieldOf(schemas: readonly Schema[], name: string): FileField | undefined {
  const bare = name.replace(/\[\]$/, "");
  const fields = schemas.flatMap((schema) => [
    ...fieldsAt({ schema, pattern: "", sizes: [] }, bare, 0),
  ]);
  return fields.length > 0 ? fields.reduce(widest) : undefined;
}

/** The most bytes that a schema's attachments add up to. A recursive schema counts twice over. */
export function mostFileBytes(schema: Schema, sizes: number[] = [], above: Schema[] = []): number {
  const rules = attachmentRulesOf(schema);
  if (rules) return rules.maxBytes * mostFilesUnder(sizes);
  const visits = above.filter((outer) => outer === schema).length;
  if (visits > 1 || above.length > mostLevelsSummed || !hasAttachment(schema)) return 0;

  const def = defOf(schema);
  const declared: unknown[] = def.type === "object" ? Object.values(def.shape) : [];
  const bytes = partsOf(schema).map((part) => {
    const size = declared.includes(part) ? undefined : mostItemsOf(def);
    return part
      ? mostFileBytes(part, size === undefined ? sizes : [...sizes, size], [...above, schema])
      : 0;
  });
  const isOneOf = ["union", "pipe", "tuple"].includes(def.type);
  return isOneOf ? Math.max(0, ...bytes) : bytes.reduce((sum, size) => sum + size, 0);
}
