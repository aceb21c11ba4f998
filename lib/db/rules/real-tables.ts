import type { DocInfo } from "../documents/doc-info.ts";
import { isName, namesIn, parseSql, printSql, type SqlNode, wordAt } from "../engines/sql-tree.ts";

// The queries inside a rule are unrestricted, but they run in a statement whose `with` clause has
// taken the names of tables. A name with the engine's namespace, as `main."member"`, always means
// the real table.

/** After these words, a name may be a table's or a column's. "" is the start of a bracket. */
const leavesDoubt = /^(|,|in|table|only|from|join)$/;

/**
 * A condition with the namespace before each document's table. Undefined if it may name one in a
 * way that this does not know.
 */
export function withRealTables(
  sql: string,
  docs: DocInfo[],
  namespace: string,
): string | undefined {
  const names = docs.map(({ name }) => name.toLowerCase());

  function qualify(nodes: SqlNode[]): boolean {
    const isSelect = wordAt(nodes, 0) === "select";
    return nodes.every((node, index) => {
      const previous = wordAt(nodes, index - 1);
      const isSource = /^(from|join)$/.test(previous) && wordAt(nodes, index - 2) !== "distinct";
      // The condition's own `with` may take a table's name. SQLite also has [name] and 'name'.
      if (node.word === "with" || node.word === "[") return false;
      if (node.inside) return qualify(node.inside);
      if (!isName(node)) return !names.includes(node.word.slice(1, -1));

      const [name = "", more] = namesIn(node);
      if (more !== undefined || !names.includes(name)) return true;
      if (!isSource || !isSelect) return !leavesDoubt.test(previous);
      node.before = namespace;
      return true;
    });
  }

  const nodes = parseSql(sql);
  return qualify(nodes) ? printSql(nodes).texts.join("?") : undefined;
}
