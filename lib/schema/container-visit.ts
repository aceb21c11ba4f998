// One run of a container, such as a list or a record, on one value. Zod loops over the parts, and
// shows each to the visit. That lets the part run, or skips it because the container has failed and
// has issues enough, or puts it off because too many parts are waiting for async rules.

import {
  allowanceOf,
  budgetOf,
  gaveUpIssue,
  type IssueBudget,
  mayExcuseKeys,
  spend,
} from "./issue-budget.ts";
import type { MaybePromise } from "./maybe-promise.ts";
import type { Schema } from "./structure.ts";
import { type Def, type Run, type RunOptions, type RunResult, runPart } from "./zod-internals.ts";

/** In one check. Each costs promises, and hides its issues until it settles. */
const mostUnsettled = 1000;

/** Holds the place of an item of a list until the item is parsed. */
const placeholder = Symbol("placeholder");

/** Thrown to leave Zod's loop over a list. That costs as much as skipping some hundred items. */
const leaveLoop = Symbol("leave loop");
const mostSkippedItems = 100;

/** An item of a list, a key of a record, a fixed field or place, or any other part. */
export type PartRole = "item" | "key" | "field" | "entry";

/** A class, as one is made for every list in a value, and closures would be made with it. */
export class ContainerVisit {
  private readonly def: Def;
  private readonly soFar: RunResult;
  readonly options: RunOptions;
  private readonly budget: IssueBudget;
  private readonly input: unknown;
  /** A pipe hands on the issues of its first stage, which are not this container's. */
  private readonly inheritedIssues: number;
  /** Fixed at the start, so that issues found before the budget ran out are still reported. */
  private readonly mostKept: number;
  private issuesOfParts = 0;
  private gaveUp = false;
  private nextIndex: number;
  private skippedItems = 0;
  /** The parts that were started and had to wait. */
  private started: Promise<unknown>[] | undefined;
  /** Starts each part that was put off. */
  private postponed: (() => void)[] | undefined;
  /** The items of a list that were put off: all from an index on, so nothing is kept for each. */
  private postponedTail: { item: Schema; from: number } | undefined;

  constructor(def: Def, soFar: RunResult, options: RunOptions) {
    this.def = def;
    this.soFar = soFar;
    this.options = options;
    this.budget = budgetOf(options);
    this.input = soFar.value;
    this.inheritedIssues = soFar.issues.length;
    this.mostKept = allowanceOf(this.budget);
    this.nextIndex = def.type === "tuple" ? def.items.length : 0;
  }

  /**
   * What Zod's loop gets for a part that is not to run now. Otherwise undefined: the caller runs
   * the part and passes it to {@link take}, which keeps this class off the stack of a deep value.
   */
  skipOrPostpone(
    role: PartRole,
    part: Schema,
    ofPart: RunResult,
  ): MaybePromise<RunResult> | undefined {
    if (role === "item") return this.skipOrPostponeItem(part, ofPart);
    if (this.givesUp()) return ofPart;
    if (role === "key" || !(this.postponed || this.mustWait())) return undefined;
    return new Promise((resolve) => {
      this.postponed ??= [];
      this.postponed.push(() => resolve(this.start(part, ofPart)));
    });
  }

  /** Counts the issues of a part that was just run, and returns what Zod's loop gets for it. */
  take(role: PartRole, result: MaybePromise<RunResult>): MaybePromise<RunResult> {
    // A record may drop the issues of a key, and try it again as a number.
    if (role === "key") return result;
    if (!(result instanceof Promise)) return this.count(result);
    if (role !== "item") return this.countLater(result);
    // A list may be very long, and Zod would make two more promises of each that it is given.
    this.storeItem(this.nextIndex - 1, this.countLater(result));
    return { value: placeholder, issues: [] };
  }

  /** Runs Zod's loop, and completes its result with the parts that had to wait. */
  run(parse: Run): MaybePromise<RunResult> {
    let result: MaybePromise<RunResult> = this.soFar;
    try {
      result = parse(this.soFar, this.options);
    } catch (error) {
      if (error !== leaveLoop) throw error;
    }
    if (!(this.started || result instanceof Promise)) return this.noteGivingUp(result);
    if (this.soFar.value instanceof Set) this.soFar.value.delete(placeholder);
    return Promise.all([result, this.runPostponed()]).then(([done]) => this.noteGivingUp(done));
  }

  /** A container gives up only when it is certain to fail, so a valid value is checked in full. */
  private givesUp(): boolean {
    const allowance = allowanceOf(this.budget);
    const ownIssues = this.soFar.issues.length - this.inheritedIssues;
    this.gaveUp ||=
      this.issuesOfParts >= allowance ||
      (ownIssues >= allowance &&
        !(this.def.type === "record" && mayExcuseKeys(this.budget, this.def.keyType)));
    return this.gaveUp;
  }

  private skipOrPostponeItem(item: Schema, ofItem: RunResult): RunResult | undefined {
    const index = this.nextIndex++;
    if (this.issuesOfParts > 0 && this.givesUp()) {
      // A tuple adds the issues of its first items only after the loop.
      if (++this.skippedItems > mostSkippedItems && this.def.type !== "tuple") throw leaveLoop;
      return ofItem;
    }
    if (!this.started || !(this.postponedTail || this.mustWait())) return undefined;
    this.postponedTail ??= { item, from: index };
    return { value: placeholder, issues: [] };
  }

  /** A container waits only for parts of its own, so no two can wait for each other. */
  private mustWait(): boolean {
    return Boolean(this.started?.length) && this.budget.unsettled >= mostUnsettled;
  }

  private start(part: Schema, ofPart: RunResult): MaybePromise<RunResult> {
    if (this.givesUp()) return ofPart;
    const result = runPart(part, ofPart, this.options);
    return result instanceof Promise ? this.countLater(result) : this.count(result);
  }

  private countLater(result: Promise<RunResult>): Promise<RunResult> {
    this.budget.unsettled++;
    const counted = result.then((settled) => {
      this.budget.unsettled--;
      return this.count(settled);
    });
    this.started ??= [];
    this.started.push(counted);
    return counted;
  }

  private count(ofPart: RunResult): RunResult {
    const { issues } = ofPart;
    if (issues.length === 0) return ofPart;
    spend(this.budget, issues);
    this.issuesOfParts += issues.length;
    if (issues.length > this.mostKept) {
      issues.length = this.mostKept;
      this.gaveUp = true;
    }
    return ofPart;
  }

  private storeItem(index: number, result: MaybePromise<RunResult>): void {
    if (result instanceof Promise) {
      this.started?.push(result.then((settled) => this.storeItem(index, settled)));
      return;
    }
    const list = this.soFar.value as unknown[] | Set<unknown>;
    if (list instanceof Set) list.add(result.value);
    else list[index] = result.value;
    for (const issue of result.issues) {
      const path = list instanceof Set ? issue.path : [index, ...(issue.path ?? [])];
      this.soFar.issues.push({ ...issue, path });
    }
  }

  private *postponedStarts(): Generator<() => void> {
    yield* this.postponed ?? [];
    if (!this.postponedTail) return;
    const { item, from } = this.postponedTail;
    const items = [...(this.input as Iterable<unknown>)];
    for (let index = from; index < items.length && !this.givesUp(); index++) {
      yield () => this.storeItem(index, this.start(item, { value: items[index], issues: [] }));
    }
  }

  private async runPostponed(): Promise<void> {
    const started = this.started ?? [];
    for (const start of this.postponedStarts()) {
      if (this.mustWait()) await Promise.all(started.splice(0));
      try {
        start();
      } catch (error) {
        // Awaited with the others, so that a later failure of theirs is not left unhandled.
        started.push(Promise.reject(error));
        break;
      }
    }
    await Promise.all(started);
  }

  private noteGivingUp(result: RunResult): RunResult {
    if (this.def.type === "object" && result.issues.length > 0) this.limitOwnIssues(result);
    if (this.gaveUp) result.issues.push(gaveUpIssue());
    return result;
  }

  /**
   * A recursive schema keeps each object's issues until the check ends, even where a union or a
   * catch drops them, and so they never reach {@link count}.
   */
  private limitOwnIssues({ issues }: RunResult): void {
    this.budget.left -= Math.max(0, issues.length - this.issuesOfParts);
    // An object's unknown keys come last, so what is kept is a fault that nothing can excuse.
    const mostIssues = this.inheritedIssues + this.mostKept;
    if (issues.length <= mostIssues) return;
    issues.length = mostIssues;
    this.gaveUp = true;
  }
}
