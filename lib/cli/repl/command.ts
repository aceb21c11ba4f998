import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface, type Interface } from "node:readline/promises";
import { parseArgs, styleText } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { compileTyped } from "./compile.ts";
import { connectToApp, type ReplConnection } from "./connect.ts";
import { socketFolder } from "./socket-folder.ts";

export const help = `
Usage: ./task repl [--pid PID]

Attaches to the running app, and runs TypeScript in it. In scope are ctx, the documents, all of
bothy and bothy/schema, Drizzle's operators, the exports of the app's modules, and:
  import … from "./src/…"   the same instance of a file as the app has
  find("feat/app")          a loaded module; find("feat/app.default") or find("Page") is an export
  await refresh()           stops the components and starts them again
  --pid                     Which process, where several run. By default, the newest.
Lines may be piped in; the exit code is then 1 if any of them threw.`;

const historyLines = 1000;

/** What a shell reports for a program that Ctrl-C ended. */
const interruptedExitCode = 130;

/** The name that Tab completes, such as "ctx.conf" at the end of a line. */
const lastWord = /[\w$.]*$/;

/** Reads lines from standard input, with history and Tab completion. */
function openEditor(app: ReplConnection, historyFile: string, isTerminal: boolean): Interface {
  const editor = createInterface({
    input: process.stdin,
    output: isTerminal ? process.stdout : undefined,
    historySize: historyLines,
    history: existsSync(historyFile) ? readFileSync(historyFile, "utf8").split("\n") : [],
    async completer(line) {
      const word = lastWord.exec(line)?.[0] ?? "";
      const answer = await app.ask({ complete: word });
      return ["completions" in answer ? answer.completions : [], word];
    },
  });
  editor.on("history", (history) => {
    writeFileSync(historyFile, history.join("\n"), { mode: 0o600 });
  });
  return editor;
}

/** Presses Ctrl-E and Ctrl-U: to the end of the line, and delete back to its start. */
function clearTypedLine(editor: Interface): void {
  editor.write(null, { ctrl: true, name: "e" });
  editor.write(null, { ctrl: true, name: "u" });
}

export async function run(args: string[], paths: Paths): Promise<number> {
  const { values } = parseArgs({ args, options: { pid: { type: "string" } } });
  const folder = socketFolder(paths);
  const app = await connectToApp(folder, values.pid);
  const isTerminal = Boolean(process.stdin.isTTY && process.stdout.isTTY);
  const editor = openEditor(app, join(folder, "history"), isTerminal);

  /** The lines so far of a statement that is not complete. */
  let statement = "";
  let anyFailed = false;
  let isEvaluating = false;
  let showsPrompt = isTerminal;

  function prompt(): void {
    editor.setPrompt(statement ? "... " : "bothy> ");
    if (showsPrompt) editor.prompt();
  }

  async function submitStatement(): Promise<void> {
    const compiled = await compileTyped(statement);
    if ("incomplete" in compiled) return;

    isEvaluating = true;
    const colours = isTerminal && process.stdout.hasColors();
    const answer =
      "script" in compiled ? await app.ask({ evaluate: compiled.script, colours }) : compiled;
    isEvaluating = false;

    statement = "";
    if ("value" in answer) console.log(answer.value);
    if ("error" in answer) {
      anyFailed = true;
      console.error(styleText("red", answer.error));
    }
  }

  editor.on("close", () => {
    showsPrompt = false;
  });
  // Ctrl-C drops what has been typed. With nothing to drop, or while code runs, it leaves.
  editor.on("SIGINT", () => {
    if (isEvaluating || statement + editor.line === "") process.exit(interruptedExitCode);
    statement = "";
    clearTypedLine(editor);
    prompt();
  });

  if (isTerminal) {
    console.log(`Attached to process ${app.pid}. Try ctx.routes, or press Tab. Ctrl-D leaves.`);
  }
  prompt();
  for await (const line of editor) {
    if (line.trim() === ".exit") break;
    statement += `${line}\n`;
    if (statement.trim()) await submitStatement();
    else statement = "";
    prompt();
  }

  if (statement) console.error("The input ended in the middle of a statement.");
  editor.close();
  app.close();
  return !isTerminal && (anyFailed || statement) ? 1 : 0;
}
