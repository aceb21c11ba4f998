import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { unescape as unescapeUrl } from "node:querystring";
import { stripVTControlCharacters } from "node:util";
import type { Child, Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { PlainPage } from "./plain-page.tsx";

/** What a person may be told of a failed request. */
export interface ErrorInfo {
  status: number;
  /** The status in words, such as "Not Found". */
  title: string;
  code: string;
  message: string;
  requestId: string;
}

export const ErrorPage = ({ status, title, message, requestId }: ErrorInfo): Markup => (
  <PlainPage title={title}>
    {message !== title && <p>{message}</p>}
    <p>
      <a href="/">Go to the home page</a>
    </p>
    <small>
      Error {status}
      {status >= 500 && `, request ${requestId}`}
    </small>
  </PlainPage>
);

const linesAround = 4;

/** The source round the first frame that is the app's own. Stacks are source-mapped by the time they get here. */
function Source({ stack, root }: { stack: string; root: string }): Child {
  const frames = [...stack.matchAll(/^\s+at (?:.*?\(|async )?(\/.+?):(\d+):\d+\)?$/gm)];
  const [, path, number] =
    frames.find(([, file]) => file?.includes("/src/") && !file.includes("/node_modules/")) ?? [];
  if (!path) return undefined;
  const line = Number(number);
  let lines: string[];
  try {
    lines = readFileSync(path, "utf8").split("\n");
  } catch {
    return undefined;
  }
  const first = Math.max(1, line - linesAround);
  const rows = lines.slice(first - 1, line + linesAround).map((text, index) => {
    const row = `${String(first + index).padStart(4)}  ${text}\n`;
    return first + index === line ? <mark>{row}</mark> : row;
  });
  return (
    <>
      <small>
        {relative(root, path)}:{line}
      </small>
      <pre>{rows}</pre>
    </>
  );
}

/** The stack of a compile error is the compiler's, and says nothing of the app. */
function describe(error: unknown): string {
  if (error instanceof BothyError && error.code === "E_COMPILE") return error.message;
  return (error instanceof Error && error.stack) || String(error);
}

const withPlainPaths = (stack: string): string =>
  stack.replace(/^\s+at .*/gm, (frame) => unescapeUrl(frame.replace("file://", "")));

/** Shows source code, so it is only ever for dev. */
export function DevErrorPage({ error, root }: { error: unknown; root: string }): Markup {
  const chain = [error];
  for (let at = error; at instanceof Error && at.cause && chain.length < 5; at = at.cause)
    chain.push(at.cause);
  const stack = withPlainPaths(
    stripVTControlCharacters(chain.map(describe).join("\n\nCaused by ")),
  );
  const { name = "Error", code, message = String(error) } = Object(error);
  const [headline = ""] = stripVTControlCharacters(String(message)).split("\n");
  return (
    <PlainPage title={headline}>
      <p>{code ?? name}</p>
      <Source stack={stack} root={root} />
      <pre>{stack.replaceAll(`${root}/`, "")}</pre>
    </PlainPage>
  );
}
