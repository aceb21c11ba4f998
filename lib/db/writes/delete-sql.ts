import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import type { Dialect, TableRef } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";

// The statement that deletes a document. A "restrict" ref refuses that only if its own row outlives
// the cascade. An engine that checks such refs too early is given the whole cascade to delete.

/** Every `ref` of a schema with this `onDelete`. */
export const refsIn = (schema: Record<string, unknown>, onDelete: string): TableRef[] =>
  documentsOf(schema)
    .map(infoOf)
    .flatMap(({ name: table, fields }) =>
      fields.flatMap(({ name: column, ref }) =>
        ref?.onDelete === onDelete ? [{ table, column, target: ref.table() }] : [],
      ),
    );

/** The refs along which a deletion from a table cascades, nearest first. */
function cascadesFrom(schema: Record<string, unknown>, table: string): TableRef[] {
  const all = refsIn(schema, "cascade");
  const found: TableRef[] = [];
  // The loop also visits the tables that it adds to the set.
  const reached = new Set([table]);
  for (const target of reached) {
    for (const ref of all.filter((each) => each.target === target)) {
      found.push(ref);
      reached.add(ref.table);
    }
  }
  return found;
}

/** Returns SQL whose one parameter is the document's id. */
export function deleteSql(
  { deleteWithCascade }: Dialect,
  schema: Record<string, unknown>,
  { name }: DocInfo,
): string {
  const plain = `delete from ${quote(name)} where id = ?`;
  if (!deleteWithCascade) return plain;

  const cascades = cascadesFrom(schema, name);
  const isCascadedTo = (table: string): boolean => cascades.some((ref) => ref.table === table);
  const mayRefuseItself = refsIn(schema, "restrict").some(
    ({ table, target }) => isCascadedTo(table) && (target === name || isCascadedTo(target)),
  );
  return mayRefuseItself ? deleteWithCascade(name, cascades) : plain;
}
