// Adds a feature to src/main.ts, by finding the list that the file passes to startSystem.
import type { ESTree } from "vite";
import { BothyError } from "../../schema/error.ts";
import { freeName } from "./names.ts";
import {
  insertText,
  namesIn,
  nodesIn,
  type SourceFile,
  statementsOf,
  withImportLine,
} from "./source.ts";

/** Returns the expression that a top-level variable, exported or not, is first given. */
function initialValueOf(statements: ESTree.Node[], name: string): ESTree.Node | null | undefined {
  for (const statement of statements) {
    const declaration =
      statement.type === "ExportNamedDeclaration" ? statement.declaration : statement;
    if (declaration?.type !== "VariableDeclaration") continue;
    for (const { id, init } of declaration.declarations) {
      if (id.type === "Identifier" && id.name === name) return init;
    }
  }
  return undefined;
}

/** Looks through `as`, `satisfies`, parentheses and top-level variables, to the value behind. */
function underlyingValue(
  statements: ESTree.Node[],
  node: ESTree.Node | null | undefined,
): ESTree.Node | undefined {
  switch (node?.type) {
    case "TSAsExpression":
    case "TSSatisfiesExpression":
    case "ParenthesizedExpression":
      return underlyingValue(statements, node.expression);
    case "Identifier":
      return underlyingValue(statements, initialValueOf(statements, node.name));
    default:
      return node ?? undefined;
  }
}

/** Whether a node is `name`, or `something.name`. */
function isNamed(node: ESTree.Node, name: string): boolean {
  if (node.type === "MemberExpression") return isNamed(node.property, name);
  return node.type === "Identifier" && node.name === name;
}

/** Finds the list in `startSystem({ features: […] })`. */
function findFeatureList(main: SourceFile): ESTree.ArrayExpression | undefined {
  const statements = statementsOf(main);
  const call = nodesIn(statements)
    .filter((node) => node.type === "CallExpression")
    .find(({ callee }) => isNamed(callee, "startSystem"));
  const app = underlyingValue(statements, call?.arguments[0]);
  if (app?.type !== "ObjectExpression") return undefined;

  const features = app.properties
    .filter((property) => property.type === "Property")
    .find(({ key }) => isNamed(key, "features"));
  const list = underlyingValue(statements, features?.value);
  return list?.type === "ArrayExpression" ? list : undefined;
}

/** Returns src/main.ts with a feature imported, and put at the end of the list of features. */
export function withFeature(main: SourceFile, wantedName: string, from: string): SourceFile {
  const list = findFeatureList(main);
  if (!list) {
    throw new BothyError(
      "E_GEN_PROJECT",
      `${main.file} must pass startSystem its features as a list that is written out in that ` +
        "file, such as `const features = [home, ...others]`.",
    );
  }

  const name = freeName(wantedName, "Feature", namesIn(main));
  const last = list.elements.at(-1);
  const listed = last
    ? insertText(main, last.end, `, ${name}`)
    : insertText(main, list.start + "[".length, name);
  return withImportLine(listed, `import ${name} from "${from}";`);
}
