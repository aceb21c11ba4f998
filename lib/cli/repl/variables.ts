import { type Runtime, Session } from "node:inspector/promises";
import { constants, createContext } from "node:vm";
import { BothyError } from "../../schema/error.ts";

/** The longest that code may run without awaiting, during which the app answers nothing. */
const blockingLimitMs = 5000;

/** One attachment's variables. V8's own REPL mode supplies top-level await, and lets a name be declared again. */
export interface ReplVariables extends Disposable {
  /** Wrapped, so that a promise is shown and not awaited. */
  evaluate(code: string): Promise<{ value: unknown } | { thrown: unknown }>;
  /** The names that may follow `object.`, or with the empty string those in scope. */
  names(object: string): Promise<string[]>;
}

function propertyNames(value: unknown): string[] {
  const names: string[] = [];
  for (let at = Object(value); at && Object.getPrototypeOf(at); at = Object.getPrototypeOf(at)) {
    names.push(...Object.getOwnPropertyNames(at));
  }
  return names.length > 0 ? names : Object.keys(Object(value));
}

/** `provided` is read afresh at each use of a name, and whatever the user declares hides it. */
export async function createScope(provided: object): Promise<ReplVariables> {
  // The app's own Date, Set and Error, and not the new context's, so that `instanceof` checks accept them.
  const {
    globalThis: _,
    global: __,
    eval: ___,
    ...globals
  } = Object.getOwnPropertyDescriptors(globalThis);
  const shared = Object.fromEntries(
    Object.keys(globals).map((name) => [
      name,
      { get: () => Reflect.get(globalThis, name), configurable: true },
    ]),
  );
  const sandbox = Object.create(
    Object.setPrototypeOf(provided, Object.defineProperties({}, shared)),
  );
  let held: unknown;
  Object.defineProperty(sandbox, "__hold", {
    value: (value: unknown) => {
      held = value;
    },
  });

  const session = new Session();
  session.connect();
  await session.post("Runtime.enable");
  let contextId: number | undefined;
  session.once("Runtime.executionContextCreated", ({ params }) => {
    contextId = params.context.id;
  });
  createContext(sandbox, { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER });

  async function evaluate(expression: string): ReturnType<ReplVariables["evaluate"]> {
    const options = {
      expression,
      contextId,
      replMode: true,
      awaitPromise: true,
      timeout: blockingLimitMs,
      objectGroup: "repl",
    };
    const outcome = await session
      .post("Runtime.evaluate", options as Runtime.EvaluateParameterType)
      .catch(() => undefined);
    if (!outcome)
      return {
        thrown: new BothyError(
          "E_REPL",
          `Stopped after ${blockingLimitMs / 1000} s without an await, to let the app go on.`,
        ),
      };
    const { objectId, value, unserializableValue } =
      outcome.exceptionDetails?.exception ?? outcome.result;
    const hold = {
      functionDeclaration: "(value) => __hold(value)",
      arguments: [{ objectId, value, unserializableValue }],
    };
    await session.post("Runtime.callFunctionOn", { ...hold, executionContextId: contextId });
    await session.post("Runtime.releaseObjectGroup", { objectGroup: "repl" });
    return outcome.exceptionDetails ? { thrown: held } : { value: held };
  }

  return {
    async evaluate(code) {
      const outcome = await evaluate(code);
      if ("value" in outcome) sandbox._ = outcome.value;
      return outcome;
    },
    async names(object) {
      if (object !== "") {
        const outcome = await evaluate(object);
        return "value" in outcome ? propertyNames(outcome.value) : [];
      }
      const declared = await session.post("Runtime.globalLexicalScopeNames", {
        executionContextId: contextId,
      });
      return [...declared.names, ...propertyNames(sandbox).filter((name) => name !== "__hold")];
    },
    [Symbol.dispose]: () => session.disconnect(),
  };
}
