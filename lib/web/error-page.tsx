import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { stripVTControlCharacters } from "node:util";
import type { Child, Markup } from "../html/markup.ts";

/** What a person may be told of a failed request. */
export interface ErrorInfo {
  status: number;
  /** The status in words, such as "Not Found". */
  title: string;
  code: string;
  message: string;
  requestId: string;
}

const css = `
:root { color-scheme: light dark; font: 16px/1.6 system-ui, sans-serif }
body { margin: 0; background: light-dark(#fafaf9, #0c0a09); color: light-dark(#1c1917, #f5f5f4) }
main { max-width: 56rem; margin: 12vh auto; padding: 0 1.25rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.3; margin: .25rem 0 1rem }
p { white-space: pre-line }
a { color: inherit }
small { color: light-dark(#57534e, #a8a29e) }
pre { font-size: .8125rem; padding: 1rem; border-radius: .5rem; overflow: auto; background: light-dark(#f0efed, #1c1917) }
mark { display: block; color: inherit; background: light-dark(#fecaca, #7f1d1d) }
`;

const Plain = ({ title, children }: { title: string; children: Child }): Markup => (
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>{title}</title>
      <style>{css}</style>
    </head>
    <body>
      <main>{children}</main>
    </body>
  </html>
);

export const ErrorPage = ({ status, title, message, requestId }: ErrorInfo): Markup => (
  <Plain title={title}>
    <small>Error {status}</small>
    <h1>{title}</h1>
    {message !== title && <p>{message}</p>}
    <p>
      <a href="/">Go to the home page</a>
    </p>
    {status >= 500 && <small>Request {requestId}</small>}
  </Plain>
);

const linesAround = 4;

/** The source round the first frame that is the app's own. Stacks are source-mapped by the time they get here. */
function Source({ stack, root }: { stack: string; root: string }): Child {
  const frames = [...stack.matchAll(/^\s+at (?:.*?\(|async )?(?:file:\/\/)?(\/.+?):(\d+):\d+\)?$/gm)];
  const [, path, number] = frames.find(([, file]) => file?.includes("/src/") && !file.includes("/node_modules/")) ?? [];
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

/** Shows source code, so it is only ever for dev. */
export function DevErrorPage({ error, root }: { error: unknown; root: string }): Markup {
  const chain = [error];
  for (let at = error; at instanceof Error && at.cause && chain.length < 5; at = at.cause) chain.push(at.cause);
  const stack = stripVTControlCharacters(
    chain.map((link) => (link instanceof Error && link.stack) || String(link)).join("\n\nCaused by "),
  );
  const { name = "Error", code, message = String(error) } = Object(error);
  const [headline = ""] = stripVTControlCharacters(String(message)).split("\n");
  return (
    <Plain title={headline}>
      <small>{code ?? name}</small>
      <h1>{headline}</h1>
      <Source stack={stack} root={root} />
      <pre>{stack.replaceAll("file://", "").replaceAll(`${root}/`, "")}</pre>
    </Plain>
  );
}
