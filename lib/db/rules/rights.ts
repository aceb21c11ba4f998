import { Column, is, SQL, sql } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { dbFor } from "../queries/driver.ts";
import { Condition } from "./condition.ts";
import { type PartName, ruleError } from "./rule.ts";
import type { ListedRule, RuleBook } from "./rule-book.ts";
import { insideView, noteRuledRead, ruleCtxInView } from "./view-ctx.ts";

export type WriteAction = "create" | "update" | "delete";

/** The part of a rule that decides about a write. */
export const partFor = ({ parts }: ListedRule, action: WriteAction): PartName =>
  // A part that is there but undefined refuses, as one that gives undefined does.
  action in parts ? action : "write";

function checkedAnswer({ info }: ListedRule, part: PartName, given: unknown): SQL | boolean {
  if (given === undefined || given === null) return false;
  if (typeof given === "boolean" || is(given, SQL)) return given;
  if (is(given, Column)) return sql`${given}`;

  const wanted = `"${part}" must give a Drizzle condition, true or false`;
  if (typeof Object(given).then !== "function") {
    throw ruleError(info.name, `${wanted}, but gave a value of type ${typeof given}.`);
  }
  // Nobody awaits it, so its failure would be reported as a stray one.
  if (given instanceof Promise) given.catch(() => {});
  const advice = "Put the query inside the condition, with inArray or exists, and do not await it.";
  throw ruleError(info.name, `${wanted}, but gave a promise or a query. ${advice}`);
}

/** What the rules allow one visitor, for one statement or one `submitTx`. */
export class Rights {
  readonly book: RuleBook;
  /** See `Access.fenced`. */
  readonly isFenced: boolean;
  readonly #visitor: Ctx;
  #ruleCtx: Ctx | undefined;
  readonly #conditions = new Map<string, Condition>();

  constructor(book: RuleBook, visitor: Ctx, isFenced = false) {
    this.book = book;
    this.isFenced = isFenced;
    this.#visitor = visitor;
  }

  get isSignedIn(): boolean {
    return Boolean(this.#visitor.user);
  }

  /** What a rule's functions are given. */
  #ctx({ info }: ListedRule): Ctx {
    if (this.#ruleCtx) return this.#ruleCtx;
    const store = { database: this.book.database };
    const db = dbFor(store);
    if (insideView in this.#visitor) return ruleCtxInView(this.#visitor, { store, db }, info.name);
    this.#ruleCtx = { ...this.#visitor, store, db };
    return this.#ruleCtx;
  }

  #ask(rule: ListedRule, name: PartName): SQL | boolean {
    const part = rule.parts[name];
    // The visitor is looked at last, since that makes a live view personal.
    if (part === undefined || (name !== "public" && !this.isSignedIn)) return false;
    if (typeof part !== "function") return checkedAnswer(rule, name, part);
    try {
      return checkedAnswer(rule, name, part(this.#ctx(rule) as never));
    } catch (cause) {
      if (cause instanceof BothyError) throw cause;
      throw ruleError(rule.info.name, `"${name}" threw: ${Object(cause).message ?? cause}`, cause);
    }
  }

  #readable(rule: ListedRule): SQL | boolean {
    if (rule.parts.public !== true) noteRuledRead(this.#visitor);
    const open = this.#ask(rule, "public");
    if (open === true) return true;
    const own = this.#ask(rule, "read");
    if (own === true || open === false) return own;
    return own === false ? open : sql`(${open}) or (${own})`;
  }

  /** The rows that the visitor may read, or undefined if that is all. */
  limit(rule: ListedRule): Condition | undefined {
    const given = this.#readable(rule);
    return given === true ? undefined : new Condition(this.book, rule, given);
  }

  /** The conditions that it has made so far. */
  get conditions(): Condition[] {
    return [...this.#conditions.values()];
  }

  /** The rows on which the visitor may do something. Each part is asked once. */
  condition(rule: ListedRule, action: WriteAction | "read"): Condition {
    const part = action === "read" ? action : partFor(rule, action);
    const key = `${rule.info.name} ${part}`;
    let condition = this.#conditions.get(key);
    if (!condition) {
      const given = part === "read" ? this.#readable(rule) : this.#ask(rule, part);
      condition = new Condition(this.book, rule, given);
      this.#conditions.set(key, condition);
    }
    return condition;
  }
}
