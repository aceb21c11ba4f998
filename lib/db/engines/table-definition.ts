import { quote } from "./sql-text.ts";
import { isComment, listItems, tokensOf, unquote } from "./sql-tokens.ts";
import type { StoredColumn } from "./stored-tables.ts";

// Reads and writes a CREATE TABLE. What a schema can ask for is taken apart. Anything else, such as
// a CHECK that was added by hand, is kept as it was written.

export interface ColumnDefinition extends StoredColumn {
  /** The column's other constraints. */
  rest: string;
}

export interface TableDefinition {
  columns: Map<string, ColumnDefinition>;
  /** The table's constraints, apart from the foreign keys that its columns have taken. */
  constraints: string[];
  /** What follows the parentheses, such as STRICT. */
  options: string;
}

const name = '("[^"]+"|`[^`]+`|\\w+)';
const reference =
  String.raw`references ${name} \(\W*id\W*\)(?: on update no action)?` +
  "(?: on delete (cascade|restrict|set null|no action))?(?: on update no action)?" +
  "(?! on | match | deferrable| not deferrable)";
const constraintName = `(?:constraint ${name} )?`;

// These are matched at the start of some tokens that have been joined with single spaces.
const columnReference = new RegExp(`^${constraintName}${reference}`, "i");
const foreignKey = new RegExp(`^${constraintName}foreign key \\(${name}\\) ${reference}$`, "i");
const tableConstraint = /^(constraint|primary|unique|check|foreign) /i;
const startsConstraint =
  /^(constraint|primary|not|null|unique|check|default|collate|references|generated|as)$/i;

const wordsOf = (sql: string): string[] =>
  tokensOf(sql)
    .filter((token) => !isComment(token))
    .map(({ text }) => text);

const refOf = (table: string, onDelete = "no action"): StoredColumn["ref"] => ({
  table: unquote(table),
  onDelete: onDelete.toLowerCase(),
});

/** Reads the words that follow a column's name. */
function parseColumn(words: string[]): ColumnDefinition {
  const typeLength = [...words, "null"].findIndex((word) => startsConstraint.test(word));
  const type = words.splice(0, typeLength).join(" ").toLowerCase();
  const column: ColumnDefinition = { type, required: false, isPrimaryKey: false, rest: "" };
  while (words.length > 0) {
    const text = words.join(" ");
    const [matched, , table, onDelete] = columnReference.exec(text) ?? [];
    if (matched && table) {
      column.ref = refOf(table, onDelete);
      words.splice(0, wordsOf(matched).length);
    } else if (/^not null(?! on )/i.test(text)) {
      column.required = true;
      words.splice(0, 2);
    } else if (/^primary key(?! (on|asc|desc|autoincrement)\b)/i.test(text)) {
      column.isPrimaryKey = true;
      words.splice(0, 2);
    } else if (/^default /i.test(text) && !/ set$/i.test(column.rest)) {
      column.default = words.splice(0, 2)[1];
    } else {
      column.rest += ` ${words.shift()}`;
    }
  }
  return column;
}

export function parseTable(createSql: string): TableDefinition {
  const words = wordsOf(createSql);
  const bodyPlace = words.findIndex((word) => word.startsWith("("));
  const options = words.slice(bodyPlace + 1).filter((word) => word !== ";");
  const table: TableDefinition = {
    columns: new Map(),
    constraints: [],
    options: options.join(" "),
  };

  for (const item of listItems(words[bodyPlace]?.slice(1, -1) ?? "")) {
    const [first = "", ...others] = wordsOf(item);
    const text = [first, ...others].join(" ");
    const [, , from = "", target, onDelete] = foreignKey.exec(text) ?? [];
    const referrer = table.columns.get(unquote(from));
    if (referrer && target) referrer.ref = refOf(target, onDelete);
    else if (tableConstraint.test(text)) table.constraints.push(item);
    else table.columns.set(unquote(first), parseColumn(others));
  }
  return table;
}

/** Whether SQLite computes the column's values, so that none can be written. */
export const isComputed = ({ rest }: ColumnDefinition): boolean =>
  wordsOf(rest).some((word) => word.toLowerCase() === "as");

/** The same text for two table constraints that have one name or, with none, say the same. */
export function constraintKey(constraint: string): string {
  const [first = "", second = "", ...others] = wordsOf(constraint);
  if (first.toLowerCase() === "constraint") return unquote(second).toLowerCase();
  return [first.toLowerCase(), second, ...others].join(" ");
}

function columnSql([columnName, column]: [string, ColumnDefinition]): string {
  const parts = [quote(columnName), column.type];
  if (column.isPrimaryKey) parts.push("primary key");
  if (column.required) parts.push("not null");
  if (column.default !== undefined) parts.push(`default ${column.default}`);
  if (column.ref) {
    parts.push(`references ${quote(column.ref.table)} (id) on delete ${column.ref.onDelete}`);
  }
  return parts.join(" ") + column.rest;
}

export function tableSql(tableName: string, table: TableDefinition): string {
  const items = [...[...table.columns].map(columnSql), ...table.constraints];
  return `create table ${quote(tableName)} (\n  ${items.join(",\n  ")}\n) ${table.options}`;
}
