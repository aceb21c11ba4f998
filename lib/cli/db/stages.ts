// Writes the SQL of one migration for one engine.
//
// drizzle-kit is sound for one sort of change at a time, but not for several: it fills a column
// that is added during a rebuild with its own name, drops constraints that a dropped table has
// already taken with it, and stops to ask whether an addition beside a removal is a rename. So the
// layout is moved to its target in stages, each of which makes one sort of change.
import { isDeepStrictEqual } from "node:util";
import { quote } from "../../db/engines/sql-text.ts";
import type { FindField } from "../../db/migrations/bad-rows.ts";
import type { ColumnLayout, Layout } from "../../db/migrations/layout.ts";
import { convertMark, fillMark } from "../../db/migrations/marks.ts";
import { isEmptyPatch, patchBetween } from "../../db/migrations/replay/merge-patch.ts";
import { takesStrings } from "../../db/migrations/run/convert-column.ts";
import {
  type ColumnGap,
  type Fills,
  findConversions,
  findGaps,
  tablesInBoth,
} from "./layout-diff.ts";
import type { SqlWriter } from "./sql-writer.ts";

/** Changes `layout` in place, to be more like `target`. */
type Stage = (layout: Layout, target: Layout, fills: Fills) => void;

/** Drops the indexes that change too. The last stage makes them again. */
const dropIndexes: Stage = (layout, target) => {
  for (const { before, after } of tablesInBoth(layout, target)) {
    for (const [name, index] of Object.entries(before.indexes)) {
      if (!isDeepStrictEqual(index, after.indexes[name])) delete before.indexes[name];
    }
  }
};

/** New columns start without their refs, and optional unless a default fills them. */
const addColumnsAndTables: Stage = (layout, target, fills) => {
  for (const { name: table, before, after } of tablesInBoth(layout, target)) {
    for (const [name, column] of Object.entries(after.columns)) {
      const filledByDefault = column.default !== undefined && !fills.has(`${table}.${name}`);
      before.columns[name] ??= {
        kind: column.kind,
        required: column.required && filledByDefault,
        default: filledByDefault ? column.default : undefined,
      };
    }
  }
  for (const [name, table] of Object.entries(target)) layout[name] ??= structuredClone(table);
};

/** Drops the old columns, and gives the others their constraints and defaults. */
const finishColumns: Stage = (layout, target) => {
  for (const { before, after } of tablesInBoth(layout, target)) {
    before.columns = structuredClone(after.columns);
  }
};

const dropTables: Stage = (layout, target) => {
  for (const name of Object.keys(layout)) {
    if (!target[name]) delete layout[name];
  }
};

/** The indexes are all that the other stages leave different. */
const createIndexes: Stage = (layout, target) => {
  Object.assign(layout, structuredClone(target));
};

function fillSql({ table, column, value, changesShape }: ColumnGap): string {
  const name = quote(column);
  const update = `UPDATE ${quote(table)} SET ${name} = ${value ?? "…"} WHERE ${name} IS NULL;`;
  if (value === undefined) {
    return `-- If rows lack a value, the next action fails. To fill them:\n-- ${update}`;
  }
  return changesShape ? `${fillMark}\n${update}` : update;
}

/** Where a migration must lead. */
export interface MigrationGoal {
  target: Layout;
  fills: Fills;
  findField: FindField;
}

/**
 * Changes the kinds in `layout`, and returns the marks that have the runner do the same. It does so
 * in code, since SQL's casts are not exact.
 */
function convertColumns(layout: Layout, { target, findField }: MigrationGoal): string[] {
  return findConversions(layout, target).map(({ table, column, oldKind, newKind }) => {
    const converted = layout[table]?.columns[column] as ColumnLayout;
    converted.kind = newKind;
    converted.default = target[table]?.columns[column]?.default;
    delete converted.ref;
    const field = findField(table, column);
    const parsesText = oldKind === "text" && newKind === "json" && !!field && !takesStrings(field);
    return convertMark(table, column, newKind, parsesText);
  });
}

/** Returns the statements from one layout to another. `current` must already have the renames. */
export async function migrationStatements(
  writer: SqlWriter,
  current: Layout,
  goal: MigrationGoal,
): Promise<string[]> {
  const { target, fills } = goal;
  const statements: string[] = [];
  let layout = current;

  async function runStage(stage: Stage): Promise<void> {
    const next = structuredClone(layout);
    stage(next, target, fills);
    if (!isEmptyPatch(patchBetween(layout, next))) {
      statements.push(...(await writer.statementsBetween(layout, next)));
    }
    layout = next;
  }

  await runStage(dropIndexes);

  // Conversions come before the fills, whose values are of the new kinds.
  statements.push(...convertColumns(layout, goal));

  await runStage(addColumnsAndTables);
  statements.push(...findGaps(current, target, fills).map(fillSql));

  await runStage(finishColumns);
  await runStage(dropTables);
  await runStage(createIndexes);
  return statements;
}
