import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { basename, join } from "node:path";
import { createInterface } from "node:readline/promises";
import { parseArgs, styleText } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { type ReplAnswer, type ReplQuestion, receive, send, socketFolder } from "./protocol.ts";

export const help = `
Usage: ./task repl [--pid PID]

Attaches to the running app. In scope are ctx, the documents, the library, Drizzle's operators, and:
  find("feat/app")          a loaded module; find("feat/app.default") is one of its exports
  await refresh()           stops the components and starts them again
  --pid                     Which process, where several run. By default, the newest.
Lines may be piped in; the exit code is then 1 if any of them threw.`;

const historySize = 1000;

async function attach(folder: string, pid: string | undefined): Promise<[Socket, string]> {
  const sockets = readdirSync(folder)
    .filter((name) => (pid ? name === `${pid}.sock` : name.endsWith(".sock")))
    .map((name) => join(folder, name))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  for (const path of sockets) {
    const socket = connect(path);
    try {
      await once(socket, "connect");
      return [socket, basename(path, ".sock")];
    } catch (error) {
      // Left by a process that was killed.
      if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") rmSync(path, { force: true });
    }
  }
  throw new BothyError(
    "E_REPL",
    `The app is not running${pid ? ` as process ${pid}` : ""}. Start ./task dev or ./task start first.`,
  );
}

/** Gives the function that asks a question and waits for its answer. */
function converse(socket: Socket): (question: ReplQuestion) => Promise<ReplAnswer> {
  const waiting: ((answer: ReplAnswer) => void)[] = [];
  const listen = async (): Promise<void> => {
    for await (const answer of receive<ReplAnswer>(socket)) {
      if ("printed" in answer) process.stdout.write(answer.printed);
      else waiting.shift()?.(answer);
    }
  };
  void listen()
    .catch(() => {})
    .then(() => {
      if (socket.writableEnded && waiting.length === 0) return;
      console.error("The app has stopped.");
      process.exit(1);
    });
  return (question) =>
    new Promise((resolve) => {
      waiting.push(resolve);
      send(socket, question);
    });
}

export async function run(args: string[], paths: Paths): Promise<number> {
  const { values } = parseArgs({ args, options: { pid: { type: "string" } } });
  const folder = socketFolder(paths);
  const [socket, pid] = await attach(folder, values.pid);
  const ask = converse(socket);
  const terminal = Boolean(process.stdin.isTTY && process.stdout.isTTY);
  const historyFile = join(folder, "history");
  const lines = createInterface({
    input: process.stdin,
    output: terminal ? process.stdout : undefined,
    historySize,
    history: existsSync(historyFile) ? readFileSync(historyFile, "utf8").split("\n") : [],
    async completer(line) {
      const word = /[\w$.]*$/.exec(line)?.[0] ?? "";
      const answer = await ask({ complete: word });
      return ["completions" in answer ? answer.completions : [], word];
    },
  });
  lines.on("history", (history) => writeFileSync(historyFile, history.join("\n"), { mode: 0o600 }));
  let open = terminal;
  lines.on("close", () => {
    open = false;
  });

  let code = "";
  let failed = false;
  let evaluating = false;
  const prompt = (): void => {
    lines.setPrompt(code ? "... " : "bothy> ");
    if (open) lines.prompt();
  };
  lines.on("SIGINT", () => {
    if (evaluating || code + lines.line === "") process.exit(130);
    code = "";
    lines.write(null, { ctrl: true, name: "e" });
    lines.write(null, { ctrl: true, name: "u" });
    prompt();
  });
  if (terminal)
    console.log(`Attached to process ${pid}. Try ctx.routes, or press Tab. Ctrl-D leaves.`);
  prompt();
  for await (const line of lines) {
    if (line.trim() === ".exit") break;
    code += `${line}\n`;
    evaluating = true;
    const answer = code.trim()
      ? await ask({ evaluate: code, colours: terminal && process.stdout.hasColors() })
      : undefined;
    evaluating = false;
    if (!answer || !("incomplete" in answer)) code = "";
    if (answer && "value" in answer) console.log(answer.value);
    if (answer && "error" in answer) {
      failed = true;
      console.error(styleText("red", answer.error));
    }
    prompt();
  }
  if (code) console.error("The input ended in the middle of a statement.");
  lines.close();
  socket.end();
  return !terminal && (failed || code) ? 1 : 0;
}
