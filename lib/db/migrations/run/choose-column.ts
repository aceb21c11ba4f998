import type { Dialect } from "../../engines/engine.ts";
import { wordsIn } from "../../engines/sql-tokens.ts";
import type { ChooseColumn, Rebuild, StoredColumn } from "../../engines/stored-tables.ts";
import { conversionOf, ownSqlOf } from "../actions/actions.ts";
import { hasOwnValue } from "../actions/rebuild-action.ts";
import { storedRefOf, storedTypeOf } from "../differences.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import { findColumn } from "../replay/traced-layout.ts";

// A rebuild spells out its whole table as one branch knew it. Run as written, it would undo what
// any other branch has done there. So it only gets its way in what its migration means to change,
// and in what someone has edited by hand. The rest stays as the database has it.

type Attribute = "type" | "required" | "default" | "ref";

export function columnChooser(
  plan: MigrationPlan,
  dialect: Dialect,
  rebuild: Rebuild,
): ChooseColumn {
  const { changes, actions } = plan.migration;
  const { table } = rebuild;

  function merge(name: string, written: StoredColumn, stored: StoredColumn): StoredColumn {
    const traced = plan.left[table]?.columns[name];
    if (!traced) return written;
    const patch = changes?.patch[table]?.columns?.[name] ?? {};
    const generated: Partial<StoredColumn>[] = traced.versions.map((version) => ({
      type: storedTypeOf(dialect, version.kind),
      required: version.required,
      default: version.default,
      ref: storedRefOf(version),
    }));
    const comparable = (column: Partial<StoredColumn>, attribute: Attribute): unknown =>
      attribute === "ref" ? column.ref?.onDelete : column[attribute];
    const isEdited = (attribute: Attribute): boolean =>
      generated.every((each) => comparable(each, attribute) !== comparable(written, attribute));
    const source = (attribute: Attribute, isMeant: boolean): StoredColumn =>
      isMeant || isEdited(attribute) ? written : stored;

    // Where both branches have changed the column, the merged layout has the default that suits it.
    const final = findColumn(plan.after.tables, traced)?.column;
    const hasOwnDefault = written.default !== undefined && isEdited("default");
    const isReshaped = "kind" in patch || "required" in patch;
    const generatedDefault = isReshaped ? final?.default : stored.default;
    // A conversion changes the type itself, later, unless the migration has its own cast.
    const isCast = "kind" in patch && (conversionOf(actions, table, name)?.hasOwnCast ?? true);
    return {
      isPrimaryKey: written.isPrimaryKey,
      type: source("type", isCast).type,
      required: source("required", "required" in patch).required,
      default: hasOwnDefault ? written.default : generatedDefault,
      ref: source("ref", "ref" in patch).ref,
    };
  }

  function isDropped(name: string): boolean {
    if (changes?.patch[table]?.columns?.[name] === null) return true;
    // A column that the migration's own SQL has used for its work.
    const tables = [plan.left, plan.after.tables].flatMap((layout) => Object.values(layout));
    const isInLayout = tables.some(({ columns }) => columns[name]);
    return !isInLayout && wordsIn(ownSqlOf(actions)).has(name.toLowerCase());
  }

  return (name, written, stored) => {
    if (written && stored) return merge(name, written, stored);
    if (stored) return isDropped(name) ? undefined : stored;
    // Another branch has dropped or renamed it, unless it was added by hand.
    return hasOwnValue(rebuild, name) ? written : undefined;
  };
}
