import type { Connection } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { isComment, listItems, textOf, tokensOf } from "../sql-tokens.ts";

// Builds the SQL with which a trigger finds the rows that have a unique key in common with its
// `new` row. The keys are read from the database, so those that a migration made by hand count too.

/** A column, as `pragma table_info` describes it. */
export interface SqliteColumn {
  name: string;
  /** In lower case. */
  type: string;
  /** For a NOT NULL column, its default as SQL. REPLACE stores that in place of a null. */
  fallback: string | null;
}

/** One column or expression of a unique index. */
interface IndexTerm {
  indexName: string;
  /** Null for a key that is part of `create table`. Such a key has no expression or condition. */
  definition: string | null;
  /** Null for an expression. */
  column: string | null;
  collation: string;
}

/** Reads `create unique index … (a, lower(b) desc) where c`. No pragma gives these parts. */
function parseIndex(definition: string): { expressions: string[]; condition: string } {
  const tokens = tokensOf(definition).filter((token) => !isComment(token));
  const place = tokens.findIndex(({ text }) => text.startsWith("("));
  const list = tokens[place]?.text.slice(1, -1) ?? "";
  const [_where, ...condition] = tokens.slice(place + 1);
  return {
    expressions: listItems(list).map((item) => item.replace(/\b(asc|desc)$/i, "")),
    condition: textOf(definition, condition),
  };
}

/** For each key, a condition on the rows of `table`, for use in one of its BEFORE triggers. */
export async function clashConditions(
  connection: Connection,
  table: string,
  columns: SqliteColumn[],
): Promise<string[]> {
  const allTerms = await connection.all<IndexTerm>(
    `select i.name as indexName, s.sql as definition, x.name as "column", x.coll as collation
     from pragma_index_list(?) i join pragma_index_xinfo(i.name) x
     left join sqlite_schema s on s.name = i.name and s.type = 'index'
     where i."unique" and x.key order by i.name, x.seqno`,
    [table],
  );

  function newValue(name: string): string {
    const fallback = columns.find((column) => column.name === name)?.fallback;
    return fallback ? `coalesce(new.${quote(name)}, ${fallback})` : `new.${quote(name)}`;
  }
  const newRow = columns.map(({ name }) => `${newValue(name)} as ${quote(name)}`).join(", ");
  const ofNewRow = (expression: string): string =>
    `(select ${expression} from (select ${newRow}) as ${quote(table)})`;

  function hasSameKey(terms: IndexTerm[]): string {
    const { expressions, condition } = parseIndex(terms[0]?.definition ?? "");
    const tests = terms.map(({ column, collation }, place) => {
      const expression = expressions[place] ?? "";
      const [stored, incoming] = column
        ? [quote(column), newValue(column)]
        : [`(${expression})`, ofNewRow(expression)];
      return `${stored} = ${incoming} collate ${quote(collation)}`;
    });
    // In a partial index, two rows clash only if it holds them both.
    if (condition) tests.push(`(${condition})`, ofNewRow(condition));
    return tests.join(" and ");
  }

  const keys = [...Map.groupBy(allTerms, (term) => term.indexName).values()];
  return ["_rowid_ = new._rowid_", ...keys.map(hasSameKey)];
}
