import { isComment, listItems, textOf, tokensOf, unquote } from "../../engines/sql-tokens.ts";
import type { Rebuild } from "../../engines/stored-tables.ts";
import type { MigrationAction } from "./action-types.ts";

// On SQLite, a migration changes a column with four statements. This makes one action of them:
//
//   CREATE TABLE `__new_user` (…);
//   INSERT INTO `__new_user`("id", "name") SELECT "id", "name" FROM `user`;
//   DROP TABLE `user`;
//   ALTER TABLE `__new_user` RENAME TO `user`;

const scratchPrefix = "__new_";
const copyStart = /^(insert(?:\s+or\s+\w+)?\s+into)\s+(\S+?)\s*\(([^)]*)\)\s*select\b(.*)$/is;

/** Takes the INSERT apart. Someone may have edited what it selects, or added a condition. */
function parseCopy(sql: string, scratch: string): Rebuild["copy"] | undefined {
  const [, head = "", target = "", columnList = "", query = ""] = copyStart.exec(sql) ?? [];
  if (unquote(target) !== scratch) return undefined;
  const tokens = tokensOf(query).filter((token) => !isComment(token));
  const words = tokens.map(({ text }) => text.toLowerCase());
  const fromPlace = words.findIndex((word, at) => word === "from" && words[at - 1] !== "distinct");
  const columns = listItems(columnList).map(unquote);
  const selected = listItems(textOf(query, tokens.slice(0, fromPlace)));
  const isOneSelect = fromPlace > 0 && !words.includes("union") && words[0] !== "distinct";
  if (!isOneSelect || selected.length !== columns.length) return undefined;
  const values = new Map(columns.map((column, place) => [column, selected[place] as string]));
  return { head, values, tail: textOf(query, tokens.slice(fromPlace)) };
}

const sqlOf = (action: MigrationAction | undefined): string =>
  action && "sql" in action ? action.sql : "";

/** The rebuild that starts at one of some actions, and how many actions it takes. */
function rebuildAt(actions: MigrationAction[], place: number): [Rebuild, number] | undefined {
  const create = actions[place];
  if (create?.type !== "createTable" || !create.table.startsWith(scratchPrefix)) return undefined;
  const table = create.table.slice(scratchPrefix.length);
  const rest = actions.slice(place + 1);
  const dropPlace = rest.findIndex(
    (action) => action.type === "dropTable" && action.table === table,
  );
  const rename = `ALTER TABLE \`${create.table}\` RENAME TO \`${table}\`;`;
  if (dropPlace < 0 || sqlOf(rest[dropPlace + 1]) !== rename) return undefined;

  const between = rest.slice(0, dropPlace).map(sqlOf);
  const copies = between.map((sql) => parseCopy(sql, create.table));
  const copyPlace = copies.findIndex(Boolean);
  const copy = copies[copyPlace];
  if (!copy) return undefined;
  const beforeCopy = between.slice(0, copyPlace).join(";\n");
  const afterCopy = between.slice(copyPlace + 1).join(";\n");
  return [{ table, create: create.sql, copy, beforeCopy, afterCopy }, dropPlace + 3];
}

export function gatherRebuilds(actions: MigrationAction[]): MigrationAction[] {
  const gathered: MigrationAction[] = [];
  for (let place = 0; place < actions.length; ) {
    const [rebuild, length = 1] = rebuildAt(actions, place) ?? [];
    gathered.push(rebuild ? { type: "rebuild", ...rebuild } : (actions[place] as MigrationAction));
    place += length;
  }
  return gathered;
}

/** Whether a rebuild gives a column anything but the value that it had. */
export const hasOwnValue = ({ copy }: Rebuild, column: string): boolean =>
  unquote(copy.values.get(column) ?? "") !== column;

/** The parts of a rebuild that may have been written by hand. */
export function ownSqlInRebuild(rebuild: Rebuild): string {
  const { copy, beforeCopy, afterCopy } = rebuild;
  const edited = [...copy.values].filter(([column]) => hasOwnValue(rebuild, column));
  return [beforeCopy, ...edited.map(([, value]) => value), copy.tail, afterCopy].join("\n");
}
