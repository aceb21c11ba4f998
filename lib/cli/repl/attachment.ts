import { AsyncLocalStorage } from "node:async_hooks";
import { Console } from "node:console";
import type { Socket } from "node:net";
import { Writable } from "node:stream";
import { inspect, types } from "node:util";
import { Script } from "node:vm";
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
import { findExport } from "./find-export.ts";
import { type ReplAnswer, type ReplQuestion, type ReplTarget, receive, send } from "./protocol.ts";
import { createScope, type ReplVariables } from "./variables.ts";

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

/** Follows code typed at a REPL into its timers and promises, and holds where their errors should go. */
const origin = new AsyncLocalStorage<(text: string) => void>();

function describe(thrown: unknown): string {
  if (thrown instanceof library.BothyError) return `${thrown.code}  ${thrown.message}`;
  if (!types.isNativeError(thrown)) return `Uncaught ${inspect(thrown)}`;
  // From the first frame of the typed code or of the REPL itself, the stack says nothing.
  return (thrown.stack ?? String(thrown)).replace(
    /\n\s+at [^\n]*(<anonymous>:|node:inspector).*/s,
    "",
  );
}

process.on("uncaughtException", (error) => {
  const report = origin.getStore();
  if (report) return report(`${describe(error)}\n`);
  // The app's own, which must end the process just as it would with no REPL attached.
  if (process.listenerCount("uncaughtException") > 1) return;
  console.error(error);
  process.exit(1);
});

function refuseExit(): never {
  throw new library.BothyError(
    "E_REPL",
    "That would stop the app. To leave the REPL, press Ctrl-D.",
  );
}

function syntaxError(code: string): string | undefined {
  try {
    new Script(code);
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

/** Whether it fails to parse only because it ends too soon. */
function isUnfinished(code: string): boolean {
  if (!syntaxError(`async () => {\n${code}\n}`)) return false;
  // Left open, the parser stops at the first real fault, or else at the end.
  const message = syntaxError(`async () => {\n${code}\n`) ?? "";
  const unclosedCall =
    message.startsWith("missing ) after") && code.split("(").length > code.split(")").length;
  return unclosedCall || /end of input|Missing \} in template/.test(message);
}

async function answer(scope: ReplVariables, question: ReplQuestion): Promise<ReplAnswer> {
  if ("complete" in question) {
    const [, object = "", start = ""] = /^(?:(.*)\.)?([^.]*)$/.exec(question.complete) ?? [];
    const names = new Set((await scope.names(object)).filter((name) => name.startsWith(start)));
    return { completions: [...names].sort().map((name) => (object ? `${object}.${name}` : name)) };
  }
  const asObject = `(${question.evaluate}\n)`;
  const isObject =
    /^\s*\{/.test(question.evaluate) && syntaxError(`async () => ${asObject}`) === undefined;
  if (!isObject && isUnfinished(question.evaluate)) return { incomplete: true };
  const outcome = await scope.evaluate(isObject ? asObject : question.evaluate);
  return "thrown" in outcome
    ? { error: describe(outcome.thrown) }
    : { value: inspect(outcome.value, { colors: question.colours, depth: 3 }) };
}

/** Answers one person's REPL until they leave. */
export async function serveAttachment(host: ReplTarget, socket: Socket): Promise<void> {
  const print = (printed: string): void => send(socket, { printed });
  const output = new Writable({
    write: (chunk, _encoding, done) => done(void print(String(chunk))),
  });
  const provided = {
    ...operators,
    ...library,
    console: new Console(output),
    process: new Proxy(process, {
      get: (real, key) => (key === "exit" ? refuseExit : Reflect.get(real, key)),
    }),
    find: (name: string): unknown => findExport(host.modules(), name),
    // Outside `origin`, or the new system's errors would be taken for this attachment's ever after.
    refresh: (): Promise<string> => origin.exit(async () => (await host.restart()) && "Restarted"),
    get ctx() {
      return host.sys;
    },
  };
  using scope = await createScope(provided);
  for await (const question of receive<ReplQuestion>(socket)) {
    const { ctx: _, ...documents } = host.sys?.schema ?? {};
    Object.defineProperties(provided, Object.getOwnPropertyDescriptors(documents));
    send(
      socket,
      await origin
        .run(print, () => answer(scope, question))
        .catch((error) => ({ error: describe(error) })),
    );
  }
}
