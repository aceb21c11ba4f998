// Runs typed code in a context of its own, through V8's inspector. The inspector's REPL mode
// supplies top-level await, and lets a name be declared again.
import { type Runtime, Session } from "node:inspector/promises";
import { createContext } from "node:vm";
import { BothyError } from "../../schema/error.ts";

/** The longest that code may run without awaiting, during which the app answers nothing. */
const blockingLimitMs = 5000;

/** Names the results that the inspector keeps alive, so that they can be released together. */
const objectGroup = "repl";

/** The inspector only describes a result. The real value is passed out through this global. */
const receiverName = "__hold";

/** Each context needs its own of these. */
const unsharedGlobals = ["globalThis", "global", "eval"];

/** The value is wrapped, so that a promise is shown and not awaited. */
type EvaluationOutcome = { value: unknown } | { thrown: unknown };

/** The variables of one attached REPL. */
export interface ReplVariables extends Disposable {
  /** Runs code, and keeps its value in `_`. */
  evaluate(code: string): Promise<EvaluationOutcome>;
  /** Sets the values of names that are found nowhere else, in place of those set before. */
  setLastResorts(values: object): void;
  /** Returns the names that may follow `object.`, or for the empty string those in scope. */
  names(object: string): Promise<string[]>;
}

/** Returns a value's own and inherited names, but not those of Object.prototype. */
function propertyNames(value: unknown): string[] {
  const names: string[] = [];
  let holder = Object(value);
  while (Object.getPrototypeOf(holder)) {
    names.push(...Object.getOwnPropertyNames(holder));
    holder = Object.getPrototypeOf(holder);
  }

  // The loop passes over an object with no prototype, such as a module.
  return names.length > 0 ? names : Object.keys(Object(value));
}

/**
 * Returns a view of the app's globals. Typed code gets the app's Date, Set and Error, and not the
 * new context's, so that the app's `instanceof` checks accept what it makes.
 */
function appGlobals(): object {
  const view = {};
  for (const name of Object.getOwnPropertyNames(globalThis)) {
    if (unsharedGlobals.includes(name)) continue;
    const get = (): unknown => Reflect.get(globalThis, name);
    Object.defineProperty(view, name, { get, configurable: true });
  }
  return view;
}

/** Makes `sandbox` the global object of a new context, and returns the inspector's id for that. */
async function openContext(session: Session, sandbox: object): Promise<number | undefined> {
  await session.post("Runtime.enable");

  // The event comes before `createContext` returns.
  let contextId: number | undefined;
  session.once("Runtime.executionContextCreated", ({ params }) => {
    contextId = params.context.id;
  });
  createContext(sandbox);
  return contextId;
}

function blockedError(): BothyError {
  const seconds = blockingLimitMs / 1000;
  const message = `Stopped after ${seconds} s without an await, to let the app go on.`;
  return new BothyError("E_REPL", message);
}

/**
 * Makes an empty set of variables. A name is looked for among them, then in `provided`, which is
 * read afresh each time, and then in the app's globals.
 */
export async function createVariables(provided: object): Promise<ReplVariables> {
  const globals = appGlobals();
  Object.setPrototypeOf(provided, globals);
  const sandbox = Object.create(provided);
  let received: unknown;
  Object.defineProperty(sandbox, receiverName, {
    value: (value: unknown) => {
      received = value;
    },
  });

  const session = new Session();
  session.connect();
  const contextId = await openContext(session, sandbox);

  /** Returns the value that the inspector describes, wrapped in case it is a promise. */
  async function fetchValue(remote: Runtime.RemoteObject): Promise<{ value: unknown }> {
    const { objectId, value, unserializableValue } = remote;
    // The inspector takes a function only as text.
    await session.post("Runtime.callFunctionOn", {
      functionDeclaration: `(value) => ${receiverName}(value)`,
      arguments: [{ objectId, value, unserializableValue }],
      executionContextId: contextId,
    });
    await session.post("Runtime.releaseObjectGroup", { objectGroup });
    return { value: received };
  }

  async function evaluate(expression: string): Promise<EvaluationOutcome> {
    // Node's types lack `replMode` and `timeout`.
    const options = {
      expression,
      contextId,
      replMode: true,
      awaitPromise: true,
      timeout: blockingLimitMs,
      objectGroup,
    } as Runtime.EvaluateParameterType;
    const reply = await session.post("Runtime.evaluate", options).catch(() => undefined);
    if (!reply) return { thrown: blockedError() };

    const { value } = await fetchValue(reply.exceptionDetails?.exception ?? reply.result);
    return reply.exceptionDetails ? { thrown: value } : { value };
  }

  return {
    async evaluate(code) {
      const outcome = await evaluate(code);
      if ("value" in outcome) sandbox._ = outcome.value;
      return outcome;
    },
    setLastResorts(values) {
      Object.setPrototypeOf(globals, values);
    },
    async names(object) {
      if (object !== "") {
        const outcome = await evaluate(object);
        return "value" in outcome ? propertyNames(outcome.value) : [];
      }

      // What `let` and `const` declare is not on the global object.
      const declared = await session.post("Runtime.globalLexicalScopeNames", {
        executionContextId: contextId,
      });
      return [...declared.names, ...propertyNames(sandbox).filter((name) => name !== receiverName)];
    },
    [Symbol.dispose]: () => session.disconnect(),
  };
}
