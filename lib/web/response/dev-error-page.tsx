// The page that shows an exception in dev: its message, the app's source, and the stack.
//
// The youch package does not fit. It prints every property of an error's cause, such as the API key
// in a failed request's headers, and it needs inline style attributes and event handlers, which the
// content security policy blocks: its page then marks the wrong line.

import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { unescape as unescapeUrl } from "node:querystring";
import { stripVTControlCharacters } from "node:util";
import type { Child, Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { PlainPage } from "./plain-page.tsx";

const linesAround = 4;
/** Bounds the chain of causes, which may be a loop. */
const maxErrorsShown = 5;

const frameLine = /^\s+at .*/gm;
/** Finds the file and the line in `at name (/app/src/a.ts:7:3)` or `at async /app/src/a.ts:7:3`. */
const frameLocation = /^\s+at (?:.*?\(|async )?(\/.+?):(\d+):\d+\)?$/gm;

/** Returns the innermost frame in the app's own code. The stack is already source-mapped. */
function firstAppFrame(stack: string): { file: string; line: number } | undefined {
  for (const [, file, line] of stack.matchAll(frameLocation)) {
    if (file?.includes("/src/") && !file.includes("/node_modules/")) {
      return { file, line: Number(line) };
    }
  }
  return undefined;
}

function SourceExcerpt({ stack, root }: { stack: string; root: string }): Child {
  const frame = firstAppFrame(stack);
  if (!frame) return undefined;
  const { file, line } = frame;

  let lines: string[];
  try {
    lines = readFileSync(file, "utf8").split("\n");
  } catch {
    return undefined;
  }

  const firstLine = Math.max(1, line - linesAround);
  const rows = lines.slice(firstLine - 1, line + linesAround).map((text, index) => {
    const row = `${String(firstLine + index).padStart(4)}  ${text}\n`;
    return firstLine + index === line ? <mark>{row}</mark> : row;
  });
  return (
    <>
      <small>
        {relative(root, file)}:{line}
      </small>
      <pre>{rows}</pre>
    </>
  );
}

/** Returns an error and then each of its causes. */
function withCauses(error: unknown): unknown[] {
  const chain = [error];
  let last = error;
  while (last instanceof Error && last.cause && chain.length < maxErrorsShown) {
    last = last.cause;
    chain.push(last);
  }
  return chain;
}

function stackOf(error: unknown): string {
  // The stack of a compile error is the compiler's, and says nothing of the app.
  if (error instanceof BothyError && error.code === "E_COMPILE") return error.message;
  return (error instanceof Error && error.stack) || String(error);
}

const withPlainPaths = (stack: string): string =>
  stack.replace(frameLine, (frame) => unescapeUrl(frame.replace("file://", "")));

/** Shows source code, so it is only ever for dev. */
export function DevErrorPage({ error, root }: { error: unknown; root: string }): Markup {
  const stacks = withCauses(error).map(stackOf).join("\n\nCaused by ");
  const stack = withPlainPaths(stripVTControlCharacters(stacks));
  // Anything can be thrown, null included.
  const { name = "Error", code, message = String(error) } = Object(error);
  const [headline = ""] = stripVTControlCharacters(String(message)).split("\n");

  return (
    <PlainPage title={headline}>
      <p>{code ?? name}</p>
      <SourceExcerpt stack={stack} root={root} />
      <pre>{stack.replaceAll(`${root}/`, "")}</pre>
    </PlainPage>
  );
}
