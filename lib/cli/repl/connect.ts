// The prompt's end of the REPL's socket.
import { once } from "node:events";
import { readdirSync, rmSync, statSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { basename, join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import {
  type ReplAnswer,
  type ReplQuestion,
  readReplMessages,
  sendReplMessage,
} from "./protocol.ts";

/** A line to a running app. If the app goes away, this process says so and exits. */
export interface ReplConnection {
  /** The app's process id. */
  pid: string;
  ask(question: ReplQuestion): Promise<ReplAnswer>;
  close(): void;
}

function converse(socket: Socket, pid: string): ReplConnection {
  /** One for each question that has no answer yet, oldest first. */
  const waiting: ((answer: ReplAnswer) => void)[] = [];

  async function readAnswers(): Promise<void> {
    try {
      for await (const answer of readReplMessages<ReplAnswer>(socket)) {
        if ("printed" in answer) process.stdout.write(answer.printed);
        else waiting.shift()?.(answer);
      }
    } catch {
      // A socket that breaks is treated like one that closes.
    }

    const userLeft = socket.writableEnded && waiting.length === 0;
    if (userLeft) return;
    console.error("The app has stopped.");
    process.exit(1);
  }
  void readAnswers();

  return {
    pid,
    ask: (question) =>
      new Promise((resolve) => {
        waiting.push(resolve);
        sendReplMessage(socket, question);
      }),
    close: () => socket.end(),
  };
}

/** Connects to the process `pid`, or else to the newest one with a live socket in `folder`. */
export async function connectToApp(
  folder: string,
  pid: string | undefined,
): Promise<ReplConnection> {
  const newestFirst = readdirSync(folder)
    .filter((name) => (pid ? name === `${pid}.sock` : name.endsWith(".sock")))
    .map((name) => join(folder, name))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);

  for (const path of newestFirst) {
    const socket = connect(path);
    try {
      await once(socket, "connect");
      return converse(socket, basename(path, ".sock"));
    } catch (error) {
      // The file was left by a process that was killed.
      if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") rmSync(path, { force: true });
    }
  }

  const which = pid ? ` as process ${pid}` : "";
  const message = `The app is not running${which}. Start ./task dev or ./task start first.`;
  throw new BothyError("E_REPL", message);
}
