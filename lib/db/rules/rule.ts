import type { Column, SQL } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx, User } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";

/** The rows that a rule allows: those that meet a condition, all, or none. Undefined is none. */
export type RuleCondition = SQL | Column<Column["_"] & { data: boolean }> | boolean | undefined;

type RulePart<C> = RuleCondition | ((ctx: C) => RuleCondition);
type SignedInPart = RulePart<Ctx & { user: User }>;

/** Who may do what with one type of document. What is left out is refused. */
export interface RuleParts {
  /** The rows that anyone may read, signed in or not. */
  public?: RulePart<Ctx>;
  /** The other rows that someone signed in may read. */
  read?: SignedInPart;
  /** Stands for each of `create`, `update` and `delete` that is left out. */
  write?: SignedInPart;
  /** What a new row must meet. */
  create?: SignedInPart;
  /** What a row must meet both before and after a change. */
  update?: SignedInPart;
  /** What a row must meet to be deleted. */
  delete?: SignedInPart;
}

export type PartName = keyof RuleParts;

const partNames: PartName[] = ["public", "read", "write", "create", "update", "delete"];

/** What `rule` returns, for a feature's `rules`. */
export interface Rule {
  readonly doc: AnyDoc;
  readonly parts: RuleParts;
}

declare module "../../system/feature.ts" {
  interface Feature {
    /** Who may read and write which rows. Each document has at most one rule. */
    rules?: readonly Rule[];
  }
}

export const ruleError = (docName: string, problem: string, cause?: unknown): BothyError =>
  new BothyError("E_RULE_INVALID", `rule(${docName}): ${problem}`, { cause });

/**
 * Declares who may read and write the rows of a document. List it in a feature's `rules`, and it
 * holds for every query and write of a request, socket, RPC call or live view.
 *
 * @example
 * rule(note, {
 *   public: eq(note.published, true),
 *   read: (ctx) => eq(note.userId, ctx.user.id),
 *   write: (ctx) => eq(note.userId, ctx.user.id),
 * });
 */
export function rule(doc: AnyDoc, parts: RuleParts): Rule {
  const { name } = infoOf(doc);
  if (!isObject(parts)) throw ruleError(name, "expected an object, such as { read, write }.");
  const unknown = Object.keys(parts).find((key) => !partNames.includes(key as PartName));
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, partNames) || ` The parts are ${partNames.join(", ")}.`;
    throw ruleError(name, `${JSON.stringify(unknown)} is not a part of a rule.${hint}`);
  }
  return { doc, parts: { ...parts } };
}
