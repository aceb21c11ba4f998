// The app's side of one REPL: it runs what is typed, and keeps that code's errors from the app.
import { Console } from "node:console";
import type { Socket } from "node:net";
import { Writable } from "node:stream";
import { inspect, types } from "node:util";
import {
  and,
  asc,
  count,
  desc,
  eq,
  gt,
  gte,
  inArray,
  isNull,
  like,
  lt,
  lte,
  ne,
  not,
  or,
  sql,
} from "drizzle-orm";
import * as library from "../../index.ts";
import * as schemaTools from "../../schema/index.ts";
import type { Paths } from "../../system/paths.ts";
import { divertedErrors } from "../../system/stray-errors.ts";
import { findExport, uniqueExports } from "./find-export.ts";
import { createImporter } from "./importer.ts";
import {
  importerName,
  type ReplAnswer,
  type ReplQuestion,
  type ReplTarget,
  readReplMessages,
  sendReplMessage,
} from "./protocol.ts";
import { createVariables, type ReplVariables } from "./variables.ts";

/** The operators of Drizzle that are in scope. */
const operators = {
  and,
  asc,
  count,
  desc,
  eq,
  gt,
  gte,
  inArray,
  isNull,
  like,
  lt,
  lte,
  ne,
  not,
  or,
  sql,
};

/** How many levels of a result are shown. */
const inspectDepth = 3;

/** The end of a stack, from its first frame in typed code or in the REPL. It is of no use. */
const replFrames = /\n\s+at [^\n]*(<anonymous>:|node:inspector).*/s;

/** Splits "ctx.config.PO" into "ctx.config" and "PO". The first part may be absent. */
const objectAndPrefix = /^(?:(.*)\.)?([^.]*)$/;

function describeThrown(thrown: unknown): string {
  if (thrown instanceof library.BothyError) return `${thrown.code}  ${thrown.message}`;
  if (!types.isNativeError(thrown)) return `Uncaught ${inspect(thrown)}`;
  return (thrown.stack ?? String(thrown)).replace(replFrames, "");
}

function describeValue(value: unknown, colors: boolean): string {
  // The exports of a compiled module are getters, whose values `inspect` would not show.
  const isModule = Object.prototype.toString.call(value) === "[object Module]";
  return inspect(isModule ? { ...(value as object) } : value, { colors, depth: inspectDepth });
}

function refuseExit(): never {
  throw new library.BothyError(
    "E_REPL",
    "That would stop the app. To leave the REPL, press Ctrl-D.",
  );
}

async function complete(variables: ReplVariables, word: string): Promise<ReplAnswer> {
  const [, object = "", prefix = ""] = objectAndPrefix.exec(word) ?? [];
  const names = new Set(await variables.names(object));
  const matching = [...names]
    .filter((name) => name.startsWith(prefix) && name !== importerName)
    .sort();
  return { completions: matching.map((name) => (object ? `${object}.${name}` : name)) };
}

async function answer(variables: ReplVariables, question: ReplQuestion): Promise<ReplAnswer> {
  if ("complete" in question) return complete(variables, question.complete);

  const outcome = await variables.evaluate(question.evaluate);
  if ("thrown" in outcome) return { error: describeThrown(outcome.thrown) };
  return { value: describeValue(outcome.value, question.colours) };
}

/** Returns what is in scope at the prompt, but for the documents. */
function providedNames(target: ReplTarget, paths: Paths, print: (text: string) => void): object {
  const output = new Writable({
    write(chunk, _encoding, done) {
      print(String(chunk));
      done();
    },
  });

  async function restart(): Promise<string> {
    await target.restart();
    return "Restarted";
  }

  return {
    ...operators,
    ...library,
    ...schemaTools,
    [importerName]: createImporter(target, paths),
    console: new Console(output),
    process: new Proxy(process, {
      get: (realProcess, key) => (key === "exit" ? refuseExit : Reflect.get(realProcess, key)),
    }),
    find: (name: string): unknown => findExport(target.modules(), name),
    // Outside `divertedErrors`, or the new system's errors would go to this REPL ever after.
    refresh: (): Promise<string> => divertedErrors.exit(restart),
    get ctx() {
      return target.sys;
    },
  };
}

/** Answers one person's REPL until they leave. */
export async function serveAttachment(
  target: ReplTarget,
  paths: Paths,
  socket: Socket,
): Promise<void> {
  const print = (printed: string): void => sendReplMessage(socket, { printed });
  const printError = (thrown: unknown): void => print(`${describeThrown(thrown)}\n`);
  const provided = providedNames(target, paths, print);
  using variables = await createVariables(provided);

  for await (const question of readReplMessages<ReplQuestion>(socket)) {
    // Read each time, since a save may change the documents. One named "ctx" must not hide the ctx.
    const { ctx: _, ...documents } = target.sys?.schema ?? {};
    Object.defineProperties(provided, Object.getOwnPropertyDescriptors(documents));
    variables.setLastResorts(uniqueExports(target.modules()));

    // Follows typed code into its timers and promises, whose errors then never reach the app.
    const reply = await divertedErrors
      .run(printError, () => answer(variables, question))
      .catch((error) => ({ error: describeThrown(error) }));
    sendReplMessage(socket, reply);
  }
}
