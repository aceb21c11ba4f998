import { mapValues } from "../../../schema/objects.ts";
import { quote } from "../../engines/sql-text.ts";
import { refuseDuplicates, refuseRows } from "../bad-rows.ts";
import { type Difference, damageIn, storedRefOf } from "../differences.ts";
import type { ColumnLayout, IndexLayout, TableLayout } from "../layout.ts";
import { addColumnSql, createIndexSql, createTableSql } from "../layout-sql.ts";
import type { Replay } from "../replay/replay.ts";
import { convertColumn, type Workshop } from "./convert-column.ts";

// Mends the tables where they differ from what the migrations lead to. It never drops a table or a
// column, and fails rather than change a value.

/** Adds a table or a column without the constraints that its rows might break. */
function addMissingSql({ dialect }: Workshop, { table, column }: Difference, wanted: TableLayout) {
  const columns = mapValues(wanted.columns, (layout) => ({ ...layout, ref: undefined }));
  if (!column) return createTableSql(dialect, table, Object.entries(columns));
  const layout = columns[column] as ColumnLayout;
  const required = layout.required && layout.default !== undefined;
  return addColumnSql(dialect, table, column, { ...layout, required });
}

async function mendColumn(workshop: Workshop, difference: Difference, wanted: ColumnLayout) {
  const { tx, dialect, findField } = workshop;
  const { table, column = "", aspect } = difference;
  const value = `t.${quote(column)}`;
  if (aspect === "type") {
    // The values are of the right kind, but the wrong type has changed their form: 5 may be "5.0".
    const conversion = { table, column, from: wanted.kind, to: wanted.kind };
    await convertColumn(workshop, conversion, { default: wanted.default });
  } else if (aspect === "required") {
    const problem = `has no ${column}, which is required`;
    const condition = `${value} is null`;
    if (wanted.required) await refuseRows(tx, findField, { table, condition, problem });
    await dialect.alterColumn(tx, table, column, { required: wanted.required });
  } else if (aspect === "primary key") {
    const isPrimaryKey = column === "id";
    if (isPrimaryKey) await refuseDuplicates(tx, findField, { table, columns: [column] });
    await dialect.alterColumn(tx, table, column, { isPrimaryKey });
  } else {
    if (wanted.ref) {
      const target = `select 1 from ${quote(wanted.ref.table)} r where r.id = ${value}`;
      const condition = `${value} is not null and not exists (${target})`;
      const problem = `has a ${column} that refers to no ${wanted.ref.table}`;
      await refuseRows(tx, findField, { table, condition, problem });
    }
    await dialect.alterColumn(tx, table, column, { ref: storedRefOf(wanted) });
  }
}

/** A ref needs its type, and its target's primary key. */
const orderOfAspects: Difference["aspect"][] = ["extra", "primary key", "type", "required", "ref"];

/** Mends each difference that `isToMend` picks. */
export async function repairTables(
  workshop: Workshop,
  replay: Replay,
  isToMend: (difference: Difference) => boolean,
): Promise<void> {
  const { tx, dialect, findField } = workshop;
  const find = async (): Promise<Difference[]> =>
    damageIn(await dialect.describe(tx), replay, dialect).filter(isToMend);
  const tableOf = ({ table }: Difference): TableLayout => replay.tables[table] as TableLayout;

  let differences = await find();
  const missing = differences.filter(({ aspect, index }) => aspect === "missing" && !index);
  for (const each of missing) await tx.script(addMissingSql(workshop, each, tableOf(each)));
  if (missing.length > 0) differences = await find();

  for (const { index } of differences) {
    if (index) await tx.script(`drop index if exists ${quote(index)}`);
  }
  for (const aspect of orderOfAspects) {
    for (const each of differences) {
      const wanted = each.column && tableOf(each).columns[each.column];
      if (wanted && each.aspect === aspect) await mendColumn(workshop, each, wanted);
    }
  }
  for (const each of differences) {
    if (!each.index || each.aspect !== "missing") continue;
    const { table, index } = each;
    const wanted = tableOf(each).indexes[index] as IndexLayout;
    if (wanted.unique) await refuseDuplicates(tx, findField, { table, columns: wanted.columns });
    await tx.script(createIndexSql(table, index, wanted));
  }
}
