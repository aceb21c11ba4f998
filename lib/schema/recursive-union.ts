// Runs a union or a catch that holds a recursive schema. Zod remembers what each container of such
// a schema made of each value, issues and all, until the check ends. For options that failed on a
// valid value, that is kilobytes for each `{}`. Here they are forgotten once the value is accepted.

import { mayFit } from "./may-fit.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import type { Schema } from "./structure.ts";
import {
  copyWithParse,
  type Def,
  defOf,
  forgetVisit,
  isBackReference,
  type Run,
  type RunOptions,
  type RunResult,
  runPart,
  withRun,
} from "./zod-internals.ts";

interface Visit {
  container: Schema;
  input: object;
}

/** What each union or catch made of the values that it accepted. */
export type Accepted = Map<Run, Map<object, unknown>>;

/** Zod hands its options to every part of a schema, so the memory travels in them. */
export type RememberingOptions = RunOptions & {
  /** Checks of overlapping values may share this. */
  accepted?: Accepted;
  /** The visits made so far for the nearest union or catch above. */
  visits?: Visit[];
};

/** Notes that Zod now remembers this value for this container. */
export function noteVisit(options: RememberingOptions, container: Schema, input: unknown): void {
  if (typeof input === "object" && input !== null) options.visits?.push({ container, input });
}

/**
 * Wraps the parser of a union or a catch. Its one result stands for all the visits below it, so
 * that the other options of a union above do not check the value again.
 */
export function rememberingOnlyResult(parse: Run): Run {
  return (soFar, options: RememberingOptions) => {
    const input = soFar.value;
    if (typeof input !== "object" || input === null) return parse(soFar, options);
    options.accepted ??= new Map();
    const results = options.accepted.get(parse) ?? new Map<object, unknown>();
    options.accepted.set(parse, results);
    if (results.has(input)) {
      soFar.value = results.get(input);
      return soFar;
    }

    const outer = options.visits;
    const visits: Visit[] = [];
    options.visits = visits;
    try {
      return andThen(parse(soFar, options), (result) => {
        if (result.issues.length > 0 || isBackReference(result)) {
          for (const visit of visits) outer?.push(visit);
        } else {
          for (const visit of visits) forgetVisit(options, visit.container, visit.input);
          results.set(input, result.value);
        }
        return result;
      });
    } finally {
      options.visits = outer;
    }
  };
}

/**
 * Tries options one after the other, and passes all their results to `conclude` unless one ends
 * the search. Zod starts an option while the last is waiting for an async rule. Both then reach the
 * same part, and the second takes it for a cycle in the value and accepts it unchecked.
 */
function tryInTurn(
  choices: readonly Schema[],
  isExclusive: boolean,
  input: unknown,
  options: RememberingOptions,
  conclude: (results: RunResult[]) => MaybePromise<RunResult>,
): MaybePromise<RunResult> {
  // Those that cannot fit come last, as they run only for their issues.
  const likely: number[] = [];
  const hopeless: number[] = [];
  for (const [index, choice] of choices.entries()) {
    (options.direction === "backward" || mayFit(choice)(input) ? likely : hopeless).push(index);
  }
  const untried = likely.concat(hopeless);
  const results: RunResult[] = [];
  const { visits } = options;

  const endsSearch = (index: number, result: RunResult): boolean => {
    results[index] = result;
    return !isExclusive && result.issues.length === 0;
  };
  const tryRest = (): MaybePromise<RunResult> => {
    for (let index = untried.shift(); index !== undefined; index = untried.shift()) {
      const result = runPart(choices[index] as Schema, { value: input, issues: [] }, options);
      if (result instanceof Promise) return result.then((settled) => resume(index, settled));
      if (endsSearch(index, result)) return result;
    }
    return conclude(results);
  };
  const resume = (index: number, result: RunResult): MaybePromise<RunResult> => {
    if (endsSearch(index, result)) return result;
    options.visits = visits;
    try {
      return tryRest();
    } finally {
      options.visits = undefined;
    }
  };
  return tryRest();
}

/** The copy to run of a union with no discriminator. `choices` are the copies of its options. */
export function recursiveUnion(union: Schema, choices: readonly Schema[]): Schema {
  const isExclusive = (defOf(union) as Def & { type: "union" }).inclusive === false;
  // Zod's own parser still makes the union's issue, from options that hand it their ready results.
  let ready: RunResult[] = [];
  const standIns = choices.map((choice, index) => withRun(choice, () => ready[index] as RunResult));

  return copyWithParse(union, { options: standIns }, (parse) =>
    rememberingOnlyResult((soFar, options) =>
      tryInTurn(choices, isExclusive, soFar.value, options, (results) => {
        ready = results;
        const result = parse(soFar, options);
        ready = [];
        return result;
      }),
    ),
  );
}
