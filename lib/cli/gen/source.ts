// Reads and edits the app's TypeScript. The parser only finds the places: an edit inserts text, so
// the user's comments and layout stay as they are.
import { type ESTree, parseSync } from "vite";
import { BothyError } from "../../schema/error.ts";

/** A file of the app. */
export interface SourceFile {
  /** From the app's folder, as in "src/main.ts". */
  file: string;
  text: string;
}

/** Parses a file, and returns its top-level statements. */
export function statementsOf({ file, text }: SourceFile): ESTree.Program["body"] {
  const { program, errors } = parseSync(file, text);
  if (errors[0]) {
    throw new BothyError("E_GEN_PROJECT", `${file} has a syntax error: ${errors[0].message}`);
  }
  return program.body;
}

/** Yields every node of a syntax tree, at any depth. */
export function* nodesIn(tree: unknown): Generator<ESTree.Node> {
  if (typeof tree !== "object" || tree === null) return;
  if ("type" in tree) yield tree as ESTree.Node;
  for (const child of Object.values(tree)) yield* nodesIn(child);
}

/** Returns every name that a file declares or refers to, in any scope. */
export function namesIn(source: SourceFile): Set<string> {
  const nodes = [...nodesIn(statementsOf(source))];

  // The `b` of `a.b` and of `{ b: T }` is an identifier too, but cannot clash with a variable.
  const propertyNames = new Set<unknown>();
  for (const node of nodes) {
    if (node.type === "MemberExpression" && !node.computed) propertyNames.add(node.property);
    if (node.type === "Property" && !node.computed && !node.shorthand) propertyNames.add(node.key);
    if (node.type === "TSPropertySignature" && !node.computed) propertyNames.add(node.key);
  }

  const names = new Set<string>();
  for (const node of nodes) {
    if (node.type === "Identifier" && !propertyNames.has(node)) names.add(node.name);
  }
  return names;
}

/**
 * Makes the import lines for new code. `offered` has, for each module, the names that the code may
 * use, as in "type Ctx, op". Only those that it does use are imported.
 */
export function importsFor(code: SourceFile, offered: Record<string, string>): string {
  const used = namesIn(code);
  for (const node of nodesIn(statementsOf(code))) {
    if (node.type === "JSXOpeningElement" && node.name.type === "JSXIdentifier") {
      used.add(node.name.name);
    }
  }

  const lines = Object.entries(offered).map(([from, list]) => {
    const names = list.split(/,\s*/).filter((name) => used.has(name.replace(/^type /, "")));
    return names.length > 0 ? `import { ${names.join(", ")} } from "${from}";\n` : "";
  });
  return lines.join("");
}

export const insertText = (
  { file, text }: SourceFile,
  offset: number,
  added: string,
): SourceFile => ({ file, text: text.slice(0, offset) + added + text.slice(offset) });

const lineComment = /^[ \t]*\/\/.*/;

/** Inserts code on a new line after a statement, or with no statement, at the end of the file. */
function insertAfter(
  source: SourceFile,
  statement: ESTree.Span | undefined,
  code: string,
): SourceFile {
  if (!statement) return insertText(source, source.text.length, `\n${code}\n`);

  // A comment that ends the statement's line belongs to that statement.
  const comment = lineComment.exec(source.text.slice(statement.end))?.[0] ?? "";
  return insertText(source, statement.end + comment.length, `\n${code}`);
}

const importsOf = (source: SourceFile): ESTree.ImportDeclaration[] =>
  statementsOf(source).filter((statement) => statement.type === "ImportDeclaration");

/** Adds a line after the last import. */
export const withImportLine = (source: SourceFile, line: string): SourceFile =>
  insertAfter(source, importsOf(source).at(-1), line);

/** Imports a name as `alias`, unless the file does so already. */
export function withImport(
  source: SourceFile,
  name: string,
  from: string,
  alias = name,
): SourceFile {
  const isImported = importsOf(source).some(({ specifiers }) =>
    specifiers.some(({ local }) => local.name === alias),
  );
  const specifier = alias === name ? name : `${name} as ${alias}`;
  return isImported ? source : withImportLine(source, `import { ${specifier} } from "${from}";`);
}

/** Adds a statement after the others, but before any closing `declare module` blocks. */
export function withStatement(source: SourceFile, code: string): SourceFile {
  const last = statementsOf(source).findLast(({ type }) => type !== "TSModuleDeclaration");
  return insertAfter(source, last, `\n${code}`);
}
