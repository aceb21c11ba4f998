import { getTableColumns, type Query, type SQL, type SQLWrapper, sql } from "drizzle-orm";
import {
  SQLiteAsyncDialect,
  type SQLiteDeleteConfig,
  type SQLiteInsertConfig,
  type SQLiteSelectConfig,
  type SQLiteUpdateConfig,
} from "drizzle-orm/sqlite-core";
import { castColumns } from "./column-casts.ts";
import { type NameSearch, nameColumns } from "./column-names.ts";
import { changeSelections, clausesOf } from "./drizzle-internals.ts";
import { BuiltQuery, type MarkedSql, markSql, type PieceWriter } from "./marked-sql.ts";
import { orderNulls } from "./null-order.ts";
import { outline, type Stretch } from "./query-outline.ts";
import { rowRangeOf } from "./row-range.ts";
import { keptWhole, mentionsDocument } from "./selections.ts";
import { refuseSelfComparison } from "./self-comparison.ts";

type SortedRange = Pick<SQLiteSelectConfig, "orderBy" | "limit" | "offset">;

/** SQLite takes no brackets around a part of a union, but both engines take this. */
const enclosed = (select: SQL): SQL => sql`select * from (${select}) "part"`;

function hasRange(clauses: SortedRange): boolean {
  return rowRangeOf(clauses).limit !== undefined;
}

/** The `order by`, `limit` and `offset` at the end of a union. */
function endingOf(clauses: SortedRange): SQL {
  const { orderBy = [] } = clauses;
  const { limit, offset } = rowRangeOf(clauses);
  return sql.join([
    sql` order by ${sql.join(orderBy, sql`, `)}`.if(orderBy.length),
    sql` limit ${limit}`.if(limit !== undefined),
    sql` offset ${offset}`.if(offset),
  ]);
}

class SqlBuilder extends SQLiteAsyncDialect implements PieceWriter {
  override buildSelectQuery(config: SQLiteSelectConfig): SQL {
    if (config.setOperators.length > 0) return this.buildCompound(config);
    return super.buildSelectQuery({ ...config, ...rowRangeOf(config) });
  }

  /**
   * Drizzle writes the parts of a union one after another. A part's own limit would then apply to
   * the whole, and Postgres would do `intersect` first. This keeps each part to itself.
   */
  private buildCompound({ withList = [], setOperators, ...first }: SQLiteSelectConfig): SQL {
    let result = this.buildSelectQuery({ ...first, setOperators: [] });
    let previous: SortedRange & { type?: string } = first;
    for (const operator of setOperators) {
      const { type, isAll, rightSelect } = operator;
      const comesFirst = type === "intersect" && previous.type && previous.type !== type;
      if (comesFirst || previous.orderBy?.length || hasRange(previous)) result = enclosed(result);
      const isLast = operator === setOperators.at(-1) && !operator.orderBy;
      const keyword = sql.raw(isAll ? `${type} all` : type);
      result = sql`${result} ${keyword} ${this.buildPart(rightSelect, isLast)}${endingOf(operator)}`;
      previous = operator;
    }
    const named = withList.map(({ _ }) => sql`${sql.identifier(_.alias)} as (${_.sql})`);
    return named.length > 0 ? sql`with ${sql.join(named, sql`, `)} ${result}` : result;
  }

  /** The order of the last part, which would mean nothing by itself, is left to sort the whole. */
  private buildPart(select: SQLWrapper, maySortWhole: boolean): SQL {
    const clauses = clausesOf(select);
    if (!clauses) return select.getSQL();
    const { withList, setOperators, orderBy } = clauses;
    const hasOwnClauses = withList?.length || setOperators.length > 0 || hasRange(clauses);
    const built = this.buildSelectQuery(clauses);
    return hasOwnClauses || (orderBy?.length && !maySortWhole) ? enclosed(built) : built;
  }

  override buildInsertQuery(config: SQLiteInsertConfig): SQL {
    const clauses = clausesOf(config.values);
    if (!clauses) return super.buildInsertQuery(config);
    // Without a `where`, SQLite would take the `on` of `on conflict` for a join's.
    const select = this.buildSelectQuery({ ...clauses, where: clauses.where ?? sql`true` });
    const isCompound = config.onConflict && clauses.setOperators.length > 0;
    const values = isCompound ? sql`${enclosed(select)} where true` : select;
    return super.buildInsertQuery({ ...config, values });
  }

  override buildUpdateQuery(config: SQLiteUpdateConfig): SQL {
    return super.buildUpdateQuery(config.from ? config : this.limitedById(config));
  }

  override buildDeleteQuery(config: SQLiteDeleteConfig): SQL {
    return super.buildDeleteQuery(this.limitedById(config));
  }

  /** Postgres has no `order by` or `limit` in an update or a delete, so a select picks the rows. */
  private limitedById<Config extends SQLiteDeleteConfig>(config: Config): Config {
    const { table, where, orderBy, limit } = config;
    const { id } = getTableColumns(table);
    if (!id || !mentionsDocument(id) || (!orderBy && limit === undefined)) return config;
    const clauses = { table, fields: { id }, where, orderBy, limit, setOperators: [] };
    const picked = sql`${id} in (${this.buildSelectQuery(clauses)})`;
    return { ...config, where: picked, orderBy: undefined, limit: undefined };
  }

  override sqlToQuery(query: SQL): BuiltQuery {
    const marked = markSql(query, this);
    this.settle(marked);
    return new BuiltQuery(marked);
  }

  /** Changes some SQL until it can mean only one thing, and the same on both engines. */
  private settle(marked: MarkedSql, within?: Stretch): void {
    const search: NameSearch = {
      resolved: new Map(),
      mentions: marked.mentions,
      nodesOf: (expression, stretch) => {
        const added = markSql(expression, this);
        this.settle(added, stretch);
        return added.nodes;
      },
    };
    const stretches = outline(marked, within);
    for (const stretch of stretches) nameColumns(stretch, search);
    castColumns(stretches, this);
    const hasHidden = search.resolved.values().some(({ hidden }) => hidden);
    for (const stretch of stretches) {
      if (hasHidden) refuseSelfComparison(stretch, search.resolved);
      orderNulls(stretch);
    }
  }

  selectSql(piece: unknown): SQL | undefined {
    const clauses = clausesOf(piece);
    return clauses && this.buildSelectQuery(clauses);
  }

  write(pieces: SQL): Query {
    return super.sqlToQuery(pieces);
  }
}

/**
 * Turns Drizzle's builders into SQL. It is Drizzle's "dialect" for SQLite, adjusted so that a
 * query has one meaning, and the same on both engines.
 */
export const sqlBuilder = new SqlBuilder();

// An app's own use of Drizzle, on tables that are not documents, is left alone.
changeSelections((selected, dialect, hasJoin) => {
  const isOurs = dialect === sqlBuilder || selected.some(({ field }) => mentionsDocument(field));
  return isOurs ? keptWhole(selected, hasJoin) : selected;
});
