import { fillPlaceholders, type SQL, sql } from "drizzle-orm";
import type { DocInfo } from "../documents/doc-info.ts";
import { sealed } from "../engines/sql-parts.ts";
import { quote } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, type Statement } from "../engines/statement.ts";
import { adaptStatement } from "../queries/adapt-statement.ts";
import { toParam } from "../queries/prepared-query.ts";
import { findInTree, hasSameParams, keepInTree, type SelectTrees } from "../queries/select-tree.ts";
import { withItem } from "../queries/shadow-tables.ts";
import { sqlBuilder } from "../queries/sql-builder.ts";
import type { ReadLimit } from "../store/access.ts";
import { docsNamedIn } from "../store/store.ts";
import { withRealTables } from "./real-tables.ts";
import { cachedByBook, type ListedRule, type RuleBook } from "./rule-book.ts";

// Turns the Drizzle condition that a rule gave into SQL that can go into any statement.

const selectedOne = { one: sql`1` };

/** As in the select cache, conditions that differ only in their parameters share their SQL. */
const texts: SelectTrees<string | null> = new WeakMap();

/** `select 1 from "doc" where …`. Building a whole select settles what its names mean. */
function selectWhere({ table }: ListedRule, where: SQL): Statement {
  const config = { table, fields: selectedOne, where, setOperators: [] };
  const found = findInTree(texts, config, true);
  if (found?.node.value) return { sql: found.node.value, params: found.params.map(toParam) };

  const built = sqlBuilder.sqlToQuery(sqlBuilder.buildSelectQuery(config));
  if (found && found.node.value === undefined) {
    const isSafe = hasSameParams(found, built.params);
    keepInTree(found, isSafe ? built.sql : null, built.sql.length);
  }
  return { sql: built.sql, params: fillPlaceholders(built.params, {}).map(toParam) };
}

/** A select's tables, and its SQL with only real ones. */
interface TablesOfSelect {
  docs: DocInfo[];
  qualified: string | undefined;
}

const tablesOf = cachedByBook(({ database }, sql): TablesOfSelect => {
  const docs = docsNamedIn(database, sql);
  return { docs, qualified: withRealTables(sql, docs, database.engine.namespace) };
});

/** A condition on the rows of one document. */
export class Condition implements ReadLimit {
  readonly select: Statement;
  readonly #book: RuleBook;
  readonly #name: string;
  readonly #tables: TablesOfSelect;

  constructor(book: RuleBook, rule: ListedRule, given: SQL | boolean) {
    const where = typeof given === "boolean" ? sql.raw(given ? "1 = 1" : "1 = 0") : given;
    this.select = selectWhere(rule, where);
    this.#book = book;
    this.#name = quote(rule.info.name);
    this.#tables = tablesOf(book, this.select.sql);
  }

  /** The documents that it may read. */
  get docs(): DocInfo[] {
    return this.#tables.docs;
  }

  /** The condition of `sql`, which is the select or a form of it, ready for the engine. */
  #seal(sql: string): Statement {
    const { params, sql: written } = this.select;
    const adapted = adaptStatement(this.#book.database, { sql, params }, written);
    const start = adapted.sql.indexOf(" where ") + " where ".length;
    return composeSql`(${sealed({ sql: adapted.sql.slice(start), params: adapted.params })})`;
  }

  /** The bare condition, for where the document's table is in scope under its own name. */
  bare(): Statement | undefined {
    const { qualified } = this.#tables;
    return qualified === undefined ? undefined : this.#seal(qualified);
  }

  rowsOf(source: Statement | string): Statement {
    const bare = this.bare();
    if (bare) return composeSql`select * from ${source} ${this.#name} where ${bare}`;
    // An inner `with` gives the names back. That always works, but Postgres plans it less well.
    const { namespace } = this.#book.database.engine;
    const realTables = this.docs.map((info) =>
      withItem([info, composeSql`select * from ${namespace}${quote(info.name)}`]),
    );
    return composeSql`select * from (
      with ${commaSeparated(realTables)} ${this.rowsUnderShadows(source)}) ${this.#name}`;
  }

  /** Like `rowsOf`, but its own queries read the tables as the statement around them has them. */
  rowsUnderShadows(source: Statement | string): Statement {
    return composeSql`select * from ${source} ${this.#name} where ${this.#seal(this.select.sql)}`;
  }
}
