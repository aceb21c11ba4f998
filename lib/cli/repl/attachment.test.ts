import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { doc, ref } from "../../index.ts";
import { findPaths } from "../../system/paths.ts";
import { serveAttachment } from "./attachment.ts";
import { compileTyped } from "./compile.ts";
import { readReplMessages, sendReplMessage } from "./protocol.ts";

const user = doc("user", { email: z.email(), age: z.int().optional() });
const note = doc("note", { userId: ref(user) });
const counter = { count: 7 };
const modules = {
  schema: { user, note },
  "feat/app": { default: "the app", counter, twice: 1, URL: "hidden by the global" },
  "feat/shop/index": { default: "the shop", counter, twice: 2 },
};

const folder = mkdtempSync(join(tmpdir(), "bothy-repl-"));
const target = { sys: { schema: modules.schema }, modules: () => modules };
const server = createServer((socket) => serveAttachment(target, findPaths(folder), socket));
await once(server.listen(join(folder, "repl.sock")), "listening");
afterAll(() => {
  server.close();
  rmSync(folder, { recursive: true, force: true });
});

/** Types text line by line, as the prompt would, and returns the answer to the last statement. */
async function type(text: string): Promise<string> {
  const socket = connect(join(folder, "repl.sock"));
  onTestFinished(() => void socket.end());
  const answers = readReplMessages(socket);

  let statement = "";
  let shown = "";
  for (const line of text.split("\n")) {
    statement += `${line}\n`;
    const compiled = await compileTyped(statement);
    if ("incomplete" in compiled) continue;
    statement = "";
    if ("error" in compiled) return compiled.error;

    sendReplMessage(socket, { evaluate: compiled.script, colours: false });
    const { value: answer } = await answers.next();
    if ("error" in answer) return answer.error;
    shown = answer.value;
  }
  return statement ? "unfinished" : shown;
}

test.each([
  ["const n: number = 2\nn! * (3 as number) satisfies number", "6"],
  ["new Map<string, number>([['a', 1]])", "Map(1) { 'a' => 1 }"],
  ["const same = <T>(x: T): T => x\nsame<number>(1)", "1"],
  ["interface A {\n  a: 1\n}\ntype B =\n  | A\n1", "1"],
  ["type A = 1", "undefined"],
  ["const enum Size { Small = 3 }\nSize.Small", "3"],
  ["enum Colour { Red, Green }\nColour.Green", "1"],
  ["class A {\n  constructor(private a: number) {}\n}\nnew A(1)", "A { a: 1 }"],
  ["function f(a: number): number\n{ return a }\nf(4)", "4"],
  ["export const a = 1\na", "1"],
  ["{ a: 1 as number,\nb: 2,\n}", "{ a: 1, b: 2 }"],
  ["{ const a = 1; a + 1 }", "2"],
  ['"text"', "'text'"],
  ["const a = 1\nconst a = await Promise.resolve(2)\na", "2"],
  ["`é😀\n`.length", "4"],
  ["/* é😀\n*/ Math.max(\n1,\n2) // 2", "2"],
  ["String((\n<p>\n{1 as number}\n</p>\n))", "'<p>1</p>'"],
  ["[1,", "unfinished"],
  ["'open", "SyntaxError: Unterminated string"],
  ["const a: number = +* 2", "SyntaxError: Unexpected token"],
])("TypeScript: %j gives %s", async (code, shown) => {
  expect(await type(code)).toBe(shown);
});

test.each([
  "./src/feat/app.tsx",
  "./src/feat/app",
  "./src/feat/app.js",
  "src/feat/app.tsx",
  "./feat/app.tsx",
  `${folder}/src/feat/app.tsx`,
  `file://${folder}/src/feat/app.tsx`,
  "./src/feat/shop",
])("each form of import gets the app's own instance from %s", async (path) => {
  const before = counter.count;
  await type(`import first, { counter as named, type Absent } from "${path}"
    import * as all from "${path}"
    import type { Gone } from "./nowhere.ts"
    import "${path}"
    "😀", named.count++, all.counter.count++, (await import("${path}")).counter.count++`);
  expect(counter.count - before).toBe(3);
});

test.each([
  ['import { user } from "./src/schema.ts"\nuser === ctx.schema.user', "true"],
  ['import { op as mine } from "bothy"\nmine === op', "true"],
  ['(await import("bothy/schema")).explain === explain', "true"],
  ["[humanize, coerce, select].map((tool) => typeof tool).join()", "function,function,function"],
  ['"import(1)"', "import(1)"],
  ['import { countr } from "./src/feat/app.tsx"', 'no export "countr". Did you mean "counter"?'],
  ['await import("./src/feat/ap.tsx")', 'Did you mean "feat/app"?'],
  ['find("counter") === counter && counter === find("feat/app.counter")', "true"],
  ['find("twice")', 'find("feat/app.twice"), find("feat/shop/index.twice")'],
  ["twice", "twice is not defined"],
  ['find("countr")', 'Did you mean "counter"?'],
  ["typeof URL", "function"],
  ["counter = 5\ncounter + typeof find('counter')", "5object"],
  ["user", "doc user { id: text, email: text, age?: int }"],
  ["({ list: [note] })", "{ list: [ doc note { id: text, userId: ref(user) } ] }"],
])("in scope: %j shows %s", async (code, shown) => {
  expect(await type(code)).toContain(shown);
});
