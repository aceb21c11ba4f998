import type { Transaction } from "../engine.ts";
import { quote } from "../sql-text.ts";
import type { ColumnChange } from "../stored-tables.ts";
import { describe } from "./describe.ts";

export async function alterColumn(
  tx: Transaction,
  table: string,
  column: string,
  change: ColumnChange,
): Promise<void> {
  const { type, valuesFrom, required, isPrimaryKey, ref } = change;
  const alterTable = (action: string) => tx.script(`alter table ${quote(table)} ${action}`);
  const alter = (action: string) => alterTable(`alter column ${quote(column)} ${action}`);

  const oldRef = (await describe(tx, table)).get(table)?.columns.get(column)?.ref;
  if ("ref" in change && oldRef?.name) await alterTable(`drop constraint ${quote(oldRef.name)}`);
  if ("default" in change) await alter("drop default");
  if (type && valuesFrom) {
    // USING takes no subquery, but it may call a function that has one.
    await tx.script(`create function _bothy_new_value(text) returns ${valuesFrom}.value%type
      language sql stable as 'select value from ${valuesFrom} where id = $1'`);
    await alter(`type ${type} using _bothy_new_value(id)`);
    await tx.script("drop function _bothy_new_value");
  }
  if (change.default !== undefined) await alter(`set default ${change.default}`);
  if (required !== undefined) await alter(required ? "set not null" : "drop not null");
  if (isPrimaryKey) await alterTable(`add primary key (${quote(column)})`);
  if (ref) {
    await alterTable(`add ${ref.name ? `constraint ${quote(ref.name)}` : ""}
      foreign key (${quote(column)}) references ${quote(ref.table)} (id)
      on delete ${ref.onDelete}`);
  }
}
