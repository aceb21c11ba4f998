import type { Transaction } from "../engine.ts";
import { parseTable, type TableDefinition } from "../table-definition.ts";

export async function readDefinition(tx: Transaction, table: string): Promise<TableDefinition> {
  const sql = "select sql from sqlite_schema where type = 'table' and name = ? collate nocase";
  const [row] = await tx.values(sql, [table]);
  if (!row) throw new Error(`There is no table ${table}`);
  return parseTable(String(row[0]));
}
