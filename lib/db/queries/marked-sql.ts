import {
  Column,
  getTableName,
  Name,
  Param,
  Placeholder,
  type Query,
  SQL,
  StringChunk,
  Subquery,
  Table,
  View,
} from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import { quote } from "../engines/sql-text.ts";
import { parseSql, printSql, type SqlNode } from "../engines/sql-tree.ts";
import { inlinesParams, isAlias, partsOf, pathOf } from "./drizzle-internals.ts";

// Drizzle holds a query as nested pieces: text, columns, tables and values. The text alone has the
// query's structure, and the pieces alone know which column or alias a name stands for. So this
// writes the pieces out, reads the text as a tree, and marks each token with its piece.

/** The value of one `?`. */
export class QueryValue {
  readonly value: unknown;
  /** The column that it is for, or else the last one before it. */
  readonly column: Column | undefined;
  /** Whether its `?` is a token of the SQL. */
  isFound = false;

  constructor(value: unknown, column: Column | undefined) {
    this.value = value;
    this.column = column;
  }
}

type Mark = Column | Table | View | Subquery | SQL.Aliased | QueryValue;
export type MarkedNode = SqlNode<Mark>;

export interface MarkedSql {
  nodes: MarkedNode[];
  /** The columns and tables that it mentions. */
  mentions: (Column | Table)[];
  values: QueryValue[];
}

/** Drizzle's own ways to write the pieces that need no mark. */
export interface PieceWriter {
  /** A select as SQL, or undefined for any other piece. */
  selectSql(piece: unknown): SQL | undefined;
  write(pieces: SQL): Query;
}

/** After these, SQL takes a column's name without its table's. */
const wantsBareName = /(\.|\bas\s+)$/i;

/** A table's name in the database, with its schema. */
export const quotedPathOf = (table: Table): string => pathOf(table).map(quote).join(".");

const referenceTo = (table: Table): string =>
  isAlias(table) ? quote(getTableName(table)) : quotedPathOf(table);

export function markSql(query: SQL, writer: PieceWriter): MarkedSql {
  const marks = new Map<number, Mark>();
  const mentions: (Column | Table)[] = [];
  const values: QueryValue[] = [];
  let text = "";
  let lastText = "";
  let lastColumn: Column | undefined;

  function add(more: string, mark?: Mark): void {
    if (mark) marks.set(text.length, mark);
    text += more;
    lastText = more || lastText;
  }

  function addValue(value: unknown, column = lastColumn): void {
    const mark = new QueryValue(value, column);
    values.push(mark);
    add("?", mark);
  }

  function addColumn(column: Column): void {
    lastColumn = column;
    mentions.push(column);
    if (wantsBareName.test(lastText)) add(quote(column.name));
    else add(`${referenceTo(column.table)}.${quote(column.name)}`, column);
  }

  function addParam(param: Param): void {
    const { value, encoder } = param;
    const column = encoder instanceof Column ? encoder : undefined;
    if (value instanceof Placeholder) addValue(param, column);
    else if (value === null || value === undefined) addValue(value, column);
    else {
      const encoded = encoder.mapToDriverValue(value);
      if (encoded instanceof SQL) addPiece(encoded, false);
      else addValue(encoded, column);
    }
  }

  function addList(items: unknown[], inline: boolean): void {
    add("(");
    for (const [index, item] of items.entries()) {
      if (index > 0) add(", ");
      addPiece(item === undefined ? new Param(item) : item, inline);
    }
    add(")");
  }

  function addSubquery(subquery: Subquery, inline: boolean): void {
    const { sql, alias, isWith } = partsOf(subquery);
    if (isWith) {
      add(quote(alias), subquery);
      return;
    }
    addList([sql], inline);
    add(` ${quote(alias)}`);
  }

  function addByDrizzle(piece: unknown, inline: boolean): void {
    const pieces = new SQL([piece as SQL]);
    const { sql, params } = writer.write(inline ? pieces.inlineParams() : pieces);
    const [first = "", ...others] = printSql(parseSql(sql)).texts;
    if (others.length !== params.length || others.length === 0) {
      add(sql);
      return;
    }
    add(first);
    for (const [index, other] of others.entries()) {
      addValue(params[index]);
      add(other);
    }
  }

  function addPiece(piece: unknown, inline: boolean): void {
    if (piece === undefined) return;
    if (piece instanceof StringChunk) add(piece.value.join(""));
    else if (piece instanceof SQL) {
      for (const part of piece.queryChunks) addPiece(part, inline || inlinesParams(piece));
    } else if (piece instanceof Param && !inline) addParam(piece);
    else if (piece instanceof Column) addColumn(piece);
    else if (piece instanceof Name) add(quote(piece.value));
    else if (piece instanceof Table) {
      mentions.push(piece);
      add(referenceTo(piece), piece);
    } else if (piece instanceof SQL.Aliased) add(quote(piece.fieldAlias), piece);
    else if (piece instanceof Subquery) addSubquery(piece, inline);
    else if (piece instanceof View) add(writer.write(new SQL([piece])).sql, piece);
    else if (Array.isArray(piece)) addList(piece, inline);
    else if (typeof piece !== "object" && !inline) addValue(piece);
    else {
      const select = writer.selectSql(piece);
      if (select) addList([select], inline);
      else addByDrizzle(piece, inline);
    }
  }

  addPiece(query, false);
  return { nodes: parseSql(text, marks), mentions, values };
}

/** A query's SQL and parameters, which can also say what each parameter is for. */
export class BuiltQuery implements Query {
  readonly sql: string;
  readonly params: unknown[];
  readonly #columns: (Column | undefined)[];

  constructor({ nodes, values }: MarkedSql) {
    const { texts, params } = printSql(nodes);
    const found = params.map(({ mark }) => mark).filter((mark) => mark instanceof QueryValue);
    this.sql = texts.join("?");
    this.params = found.map(({ value }) => value);
    this.#columns = found.map(({ column }) => column);

    for (const value of found) value.isFound = true;
    if (values.every(({ isFound }) => isFound)) return;
    const message =
      "A value is inside quotes or a comment, where it cannot be a parameter. Make the whole " +
      `text in JavaScript, and pass that. In: ${this.sql.slice(0, 300)}`;
    throw new BothyError("E_DB_QUERY", message);
  }

  /** Where a parameter is, for a message. */
  placeOf(index: number): string {
    const column = this.#columns[index];
    return column ? `${getTableName(column.table)}.${column.name}` : `parameter ${index + 1}`;
  }
}
