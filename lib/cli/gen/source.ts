import { type ESTree, parseSync } from "vite";
import { BothyError } from "../../schema/error.ts";
import { freeName } from "./names.ts";

/** A file of the app, by its path from the app's folder. */
export interface Source {
  file: string;
  text: string;
}

function statementsOf({ file, text }: Source): ESTree.Program["body"] {
  const { program, errors } = parseSync(file, text);
  if (errors[0])
    throw new BothyError("E_GEN_PROJECT", `${file} has a syntax error: ${errors[0].message}`);
  return program.body;
}

function* nodesIn(tree: unknown): Generator<ESTree.Node> {
  if (typeof tree !== "object" || tree === null) return;
  if ("type" in tree) yield tree as ESTree.Node;
  for (const part of Object.values(tree)) yield* nodesIn(part);
}

/** Every name that a file declares or refers to, in any scope. */
export function namesIn(source: Source): Set<string> {
  const nodes = [...nodesIn(statementsOf(source))];
  const labels = new Set<unknown>();
  for (const node of nodes) {
    if (node.type === "MemberExpression" && !node.computed) labels.add(node.property);
    if (node.type === "Property" && !node.computed && !node.shorthand) labels.add(node.key);
  }
  return new Set(
    nodes.flatMap((node) => (node.type === "Identifier" && !labels.has(node) ? [node.name] : [])),
  );
}

const insert = ({ file, text }: Source, at: number, added: string): Source => ({
  file,
  text: text.slice(0, at) + added + text.slice(at),
});

/** Past a comment that ends the statement's line, which belongs to that statement. */
function insertAfter(source: Source, statement: ESTree.Span | undefined, code: string): Source {
  if (!statement) return insert(source, source.text.length, `\n${code}\n`);
  const [comment = ""] = /^[ \t]*\/\/.*/.exec(source.text.slice(statement.end)) ?? [];
  return insert(source, statement.end + comment.length, `\n${code}`);
}

const importsOf = (source: Source): ESTree.ImportDeclaration[] =>
  statementsOf(source).filter((statement) => statement.type === "ImportDeclaration");

const addImport = (source: Source, line: string): Source =>
  insertAfter(source, importsOf(source).at(-1), line);

/** Imports a name, unless the file does so already. */
export function withImport(source: Source, name: string, from: string): Source {
  const has = importsOf(source).some(({ specifiers }) =>
    specifiers.some(({ local }) => local.name === name),
  );
  return has ? source : addImport(source, `import { ${name} } from "${from}";`);
}

/** Adds a statement after the others, but before any closing `declare module` blocks. */
export function withStatement(source: Source, code: string): Source {
  const last = statementsOf(source).findLast(({ type }) => type !== "TSModuleDeclaration");
  return insertAfter(source, last, `\n${code}`);
}

/** Looks through `as`, `satisfies`, parentheses and top-level variables. */
function resolve(
  statements: ESTree.Program["body"],
  node: ESTree.Node | null | undefined,
): ESTree.Node | undefined {
  if (node?.type === "TSAsExpression" || node?.type === "TSSatisfiesExpression")
    return resolve(statements, node.expression);
  if (node?.type === "ParenthesizedExpression") return resolve(statements, node.expression);
  if (node?.type !== "Identifier") return node ?? undefined;
  const declarator = statements
    .map((statement) =>
      statement.type === "ExportNamedDeclaration" ? statement.declaration : statement,
    )
    .flatMap((statement) =>
      statement?.type === "VariableDeclaration" ? statement.declarations : [],
    )
    .find(({ id }) => id.type === "Identifier" && id.name === node.name);
  return resolve(statements, declarator?.init);
}

const isNamed = (node: ESTree.Node, name: string): boolean =>
  node.type === "MemberExpression"
    ? isNamed(node.property, name)
    : node.type === "Identifier" && node.name === name;

function featureList(main: Source): ESTree.ArrayExpression | undefined {
  const statements = statementsOf(main);
  const call = nodesIn(statements)
    .filter((node) => node.type === "CallExpression")
    .find(({ callee }) => isNamed(callee, "startSystem"));
  const app = resolve(statements, call?.arguments[0]);
  const properties =
    app?.type === "ObjectExpression" ? app.properties.filter((it) => it.type === "Property") : [];
  const list = resolve(statements, properties.find(({ key }) => isNamed(key, "features"))?.value);
  return list?.type === "ArrayExpression" ? list : undefined;
}

/** Imports a feature into src/main.ts, and puts it at the end of the list that `startSystem` is given. */
export function withFeature(main: Source, wanted: string, from: string): Source {
  const list = featureList(main);
  if (!list) {
    const message = `${main.file} must pass startSystem its features as a list that is written out in that file, such as \`const features = [home, ...others]\`.`;
    throw new BothyError("E_GEN_PROJECT", message);
  }
  const name = freeName(wanted, "Feature", namesIn(main));
  const last = list.elements.at(-1);
  const listed = last ? insert(main, last.end, `, ${name}`) : insert(main, list.start + 1, name);
  return addImport(listed, `import ${name} from "${from}";`);
}
