// Turns what is typed, which is TypeScript, into a script for the app to run. This happens at the
// prompt's end, so that a production process never loads a compiler.
import { type ESTree, parseSync, transformWithOxc } from "vite";
import { importerName } from "./protocol.ts";

type Compiled =
  | { script: string }
  | { error: string }
  /** The code needs more lines. */
  | { incomplete: true };

/** One way to read the typed code. */
interface Interpretation {
  code: string;
  file: "repl.ts" | "repl.tsx";
}

/** Neither language holds the other: one has `<T>(x: T) => x`, and the other markup. */
const inEachLanguage = (code: string): Interpretation[] => [
  { code, file: "repl.ts" },
  { code, file: "repl.tsx" },
];

const parse = (file: string, code: string): ReturnType<typeof parseSync> =>
  parseSync(file, code, { sourceType: "module" });

/** Whether the code, which ends in a line break, fails to parse only because it ends too soon. */
function isUnfinished({ code, file }: Interpretation): boolean {
  const fault = parse(file, code).errors[0]?.labels[0];
  if (!fault || fault.end < code.length) return false;
  // A comment or a template may go on for lines, but a quoted text or a regular expression may not.
  return !/^(["']|\/[^*])/.test(code.slice(fault.start)) || code.endsWith("\\\n");
}

/** TypeScript takes a function's head for an overload, so its body may still be to come. */
function awaitsFunctionBody({ code, file }: Interpretation): boolean {
  const last = parse(file, code).program.body.at(-1);
  return last?.type === "TSDeclareFunction" && !last.declare;
}

const nameOf = (name: ESTree.ModuleExportName): string =>
  name.type === "Literal" ? name.value : name.name;

/** Returns a statement that does what an `import` declaration would, which a script cannot hold. */
function asStatement({ source, specifiers, attributes }: ESTree.ImportDeclaration): string {
  const pairs = attributes.map(({ key, value }) => [nameOf(key), value.value]);
  const options = { with: Object.fromEntries(pairs) };
  const load = (names: string[]): string =>
    `await ${importerName}(...${JSON.stringify([source.value, options, names])})`;

  const declarations = specifiers.map((specifier) => {
    const { name } = specifier.local;
    if (specifier.type === "ImportNamespaceSpecifier") return `const ${name} = ${load([])};`;
    const key = specifier.type === "ImportSpecifier" ? nameOf(specifier.imported) : "default";
    return `const { ${JSON.stringify(key)}: ${name} } = ${load([key])};`;
  });
  return declarations.join(" ") || `void ${load([])};`;
}

/** Sends a module's imports to the app's importer, and drops `export`, so that it is a script. */
function asScript(code: string): string {
  const { program, module } = parse("repl.js", code);
  const edits = module.dynamicImports.map(({ start }) => ({
    start,
    end: start + "import".length,
    text: importerName,
  }));
  for (const node of program.body) {
    const { start, end } = node;
    if (node.type === "ImportDeclaration") edits.push({ start, end, text: asStatement(node) });
    if (node.type === "ExportNamedDeclaration" && !node.source) {
      edits.push({ start, end: node.declaration?.start ?? end, text: "" });
    }
  }

  // From the last to the first, so that no edit moves the place of another.
  let script = code;
  for (const { start, end, text } of edits.sort((a, b) => b.start - a.start)) {
    script = script.slice(0, start) + text + script.slice(end);
  }
  return script;
}

async function compile({ code, file }: Interpretation): Promise<Compiled> {
  // The compiler drops an enum that is neither used nor exported.
  const enumExports = parse(file, code).program.body.map((node) =>
    node.type === "TSEnumDeclaration" && !node.declare ? `export { ${node.id.name} };` : "",
  );
  try {
    const compiled = await transformWithOxc(code + enumExports.join(""), file, {
      sourceType: "module",
      sourcemap: false,
      tsconfig: false,
      jsx: { runtime: "automatic", importSource: "bothy" },
      // An import that this line does not use is for the next.
      typescript: { onlyRemoveTypeImports: true },
    });
    return { script: asScript(compiled.code) };
  } catch (error) {
    return { error: `SyntaxError: ${(error as Error).message}` };
  }
}

/** Compiles the lines typed so far, each with its line break. Types are not checked. */
export async function compileTyped(code: string): Promise<Compiled> {
  // `{ a: 1 }` is more likely an object than a block.
  const mayBeObject = code.trimStart().startsWith("{");
  const readings = [...(mayBeObject ? [`(${code})`] : []), code].flatMap(inEachLanguage);
  const faults = readings.map(({ file, code }) => parse(file, code).errors[0]);

  const reading = readings[faults.indexOf(undefined)];
  if (reading) return awaitsFunctionBody(reading) ? { incomplete: true } : compile(reading);

  const beginnings = [...(mayBeObject ? [`(${code}`] : []), code].flatMap(inEachLanguage);
  if (beginnings.some(isUnfinished)) return { incomplete: true };
  return { error: `SyntaxError: ${faults[0]?.message}` };
}
