import { keywordsOf } from "../../engines/sql-text.ts";
import {
  isComment,
  listItems,
  textOf,
  tokensOf,
  unquote,
  wordsIn,
} from "../../engines/sql-tokens.ts";
import { indexName } from "../layout.ts";
import { conversionIn, fillIn, literalPattern, repairMark, statementBreak } from "../marks.ts";
import type {
  ConvertAction,
  FillAction,
  IndexAction,
  MigrationAction,
  TableAction,
} from "./action-types.ts";
import { gatherRebuilds, hasOwnValue, ownSqlInRebuild } from "./rebuild-action.ts";

// Reads a migration's SQL as actions. Generated SQL was written for the tables as one branch knew
// them, so the runner must know what each such statement means. Any other runs as it is.

const named = (group: string): string => `["\`](?<${group}>\\w+)["\`]`;
const alterTable = `ALTER TABLE ${named("table")}`;
const alterColumn = `${alterTable} ALTER COLUMN ${named("column")}`;
const literal = `(?<literal>${literalPattern})`;
const whole = (pattern: string): RegExp => new RegExp(`^${pattern};?$`, "s");

const tablePatterns: Record<TableAction["type"], RegExp> = {
  createTable: whole(`CREATE TABLE ${named("table")} \\(.*`),
  dropTable: whole(`DROP TABLE ${named("table")}( CASCADE)?`),
  addColumn: whole(`${alterTable} ADD (COLUMN )?${named("column")} .*`),
  dropColumn: whole(`${alterTable} DROP COLUMN ${named("column")}`),
  renameTable: whole(`${alterTable} RENAME TO "\\w+"`),
  renameColumn: whole(`${alterTable} RENAME COLUMN ${named("column")} TO "\\w+"`),
  alterColumn: whole(`${alterColumn} (SET NOT NULL|DROP NOT NULL|DROP DEFAULT)`),
  setDefault: whole(`${alterColumn} SET DEFAULT ${literal}`),
  addRef: whole(`${alterTable} ADD CONSTRAINT "\\w+" FOREIGN KEY \\(${named("column")}\\) .*`),
  dropRef: whole(`${alterTable} DROP CONSTRAINT "\\w+"`),
  cast: whole(
    `${alterColumn} SET DATA TYPE (?<type>[\\w" ]+) ` +
      `USING "\\k<column>"(::int)?::text::\\k<type>`,
  ),
};

/** What release 0.1.0 wrote after a cast on each engine, to check the values. */
const castGuards = [
  whole(
    `UPDATE ${named("table")} SET ${named("column")} = CAST\\("\\k<column>" AS \\w+\\) [^;]*;\\n` +
      "CREATE TEMP TABLE converted [^;]*;\\nINSERT INTO converted [^;]*;\\nDROP TABLE converted",
  ),
  whole("-- Fails unless every (?<table>\\w+)\\.(?<column>\\w+) [^;]*\\nSELECT count\\([^;]*"),
];
const dropIndex = whole('DROP INDEX ["`]\\w+["`]');
const loggedFill = whole(
  `UPDATE ${named("table")} SET ${named("column")} = ${literal} WHERE "\\k<column>" IS NULL`,
);
const createIndex =
  /^create (unique )?index (\S+) on ([^\s(]+)(?: using btree)? ?\(([\w"`, ]+)\);?$/i;

function indexAction(sql: string, inGenerated: boolean): IndexAction | undefined {
  const [, unique, name, table, columns] = createIndex.exec(sql) ?? [];
  if (!name || !table || !columns) return undefined;
  const names = { name: unquote(name), table: unquote(table) };
  const key = { columns: listItems(columns).map(unquote), unique: unique !== undefined };
  const isGenerated = inGenerated && names.name === indexName(names.table, key);
  return { type: "createIndex", sql, ...names, ...key, isGenerated };
}

function generatedAction(sql: string): MigrationAction | undefined {
  for (const [type, pattern] of Object.entries(tablePatterns)) {
    const parts = pattern.exec(sql)?.groups;
    if (parts) return { ...parts, type, sql } as TableAction;
  }
  return dropIndex.test(sql) ? { type: "dropIndex", sql } : undefined;
}

function markAction(comment: string): MigrationAction | undefined {
  if (comment.trim() === repairMark) return { type: "repair" };
  const conversion = conversionIn(comment);
  return conversion && { type: "convert", ...conversion };
}

/** A trigger's body has statements of its own, which do not run now. So may a function's. */
export const bodyOfStatements = /(create\s+(temp\w*\s+)?trigger|begin\s+atomic)[\s\S]*/i;
const changesTables = /\b(create|alter|drop)\b/i;
const changesRows = /\b(insert|update|delete)\b/i;

/** Splits what is between two breaks at its marks and, unless `keepsWhole`, its semicolons. */
function piecesOf(section: string, keepsWhole: boolean): string[] {
  const pieces: string[] = [];
  let statement: ReturnType<typeof tokensOf> = [];
  function endStatement(): void {
    if (statement.length > 0) pieces.push(textOf(section, statement));
    statement = [];
  }
  for (const token of tokensOf(section)) {
    if (!isComment(token)) {
      statement.push(token);
      const isEnd = token.text === ";" && !keepsWhole;
      if (isEnd && !bodyOfStatements.test(keywordsOf(textOf(section, statement)))) endStatement();
    } else if (markAction(token.text)) {
      endStatement();
      pieces.push(token.text);
    }
  }
  endStatement();
  return pieces;
}

function actionsOfSection(section: string, isGenerated: boolean): MigrationAction[] {
  const markedFill = fillIn(section);
  if (markedFill) return [{ type: "fill", ...markedFill, changesShape: true }];
  const sql = section.trim();
  const fill = isGenerated && loggedFill.exec(sql)?.groups;
  if (fill) return [{ ...fill, type: "fill", changesShape: false } as FillAction];
  const guard = isGenerated && castGuards.map((pattern) => pattern.exec(sql)?.groups).find(Boolean);
  if (guard) return [{ ...guard, type: "cast", sql } as TableAction];

  const keywords = keywordsOf(section.replace(bodyOfStatements, "create"));
  const isLogged = changesRows.test(keywords) && !changesTables.test(keywords);
  return piecesOf(section, isLogged).map((piece) => {
    const generated = isGenerated ? generatedAction(piece) : undefined;
    return (
      markAction(piece) ??
      indexAction(piece, isGenerated) ??
      generated ?? { type: "own", sql: piece, isLogged }
    );
  });
}

/** Notes what the migration's own SQL does to a column before its conversion. */
function noteOwnPart(conversion: ConvertAction, earlier: MigrationAction[]): void {
  const { table, column } = conversion;
  const isAboutColumn = (action: MigrationAction, verb: RegExp): boolean => {
    if (action.type !== "own" || !verb.test(keywordsOf(action.sql))) return false;
    const words = wordsIn(action.sql);
    return words.has(table.toLowerCase()) && words.has(column.toLowerCase());
  };
  const writes = (action: MigrationAction): boolean =>
    isAboutColumn(action, /\b(insert|update)\b/i);
  const isOwnCast = (action: MigrationAction): boolean =>
    isAboutColumn(action, /\balter\s+table\b[\s\S]*\b(type|rename)\b/i) ||
    (action.type === "rebuild" && action.table === table && hasOwnValue(action, column));
  const castPlace = earlier.findIndex(
    (action) =>
      (action.type === "rebuild" || (action.type === "cast" && action.column === column)) &&
      action.table === table,
  );

  conversion.followsOwnWrite = earlier.some(writes);
  // SQL that follows a generated cast expects the new type, so that cast cannot be put off.
  conversion.hasOwnCast =
    earlier.some(isOwnCast) || (castPlace >= 0 && earlier.slice(castPlace).some(writes));
}

/** Moves each conversion up to the cast that it replaces, as what follows expects the new type. */
function convertAtCasts(actions: MigrationAction[]): MigrationAction[] {
  const ordered = actions.flatMap((action): MigrationAction[] => {
    const conversion = action.type === "cast" && conversionOf(actions, action.table, action.column);
    return conversion && !conversion.hasOwnCast ? [conversion] : [action];
  });
  return [...new Set(ordered)];
}

export function actionsOf(sql: string, isGenerated: boolean): MigrationAction[] {
  const sections = sql.split(statementBreak);
  const actions = gatherRebuilds(
    sections.flatMap((section) => actionsOfSection(section, isGenerated)),
  );
  for (const [place, action] of actions.entries()) {
    if (action.type !== "convert") continue;
    noteOwnPart(action, actions.slice(0, place));
    action.hasOwnCast ||= !isGenerated;
  }
  return convertAtCasts(actions);
}

export const conversionOf = (
  actions: MigrationAction[],
  table: string,
  column: string | undefined,
) =>
  actions.find(
    (action): action is ConvertAction =>
      action.type === "convert" && action.table === table && action.column === column,
  );

/** The SQL in a migration that no generator wrote. */
export function ownSqlOf(actions: MigrationAction[]): string {
  const texts = actions.map((action) => {
    if (action.type === "rebuild") return ownSqlInRebuild(action);
    const isOwnIndex = action.type === "createIndex" && !action.isGenerated;
    return action.type === "own" || isOwnIndex ? action.sql : "";
  });
  return texts.join("\n");
}
