import { BothyError } from "../../schema/error.ts";
import type { Connection, EngineName, Params } from "./engine.ts";
import { mapKeywords } from "./sql-text.ts";
import { param, type Statement } from "./statement.ts";
import { cachedBySql } from "./statement-cache.ts";

// A *sealed part* is SQL that is ready for its engine, and stands in another statement as a `?`.
// Whatever reads or adapts that statement sees only a parameter. So the part means the same in
// every statement, and changes nothing about how the rest is treated.

class SealedPart {
  readonly statement: Statement;

  constructor(statement: Statement) {
    this.statement = statement;
  }
}

/** Seals some SQL. The statement that it goes into must run on {@link unsealing}. */
export const sealed = (statement: Statement): Statement => param(new SealedPart(statement));

/** No engine takes this character in SQL. */
const cutMark = "\0";

/** SQL cut at its `?` marks, or Postgres's `$1`. `places` has the parameter for each cut. */
const cutAtMarks = cachedBySql((sql) => {
  const places: number[] = [];
  function cut(_mark: string, number: string | undefined): string {
    places.push(number ? Number(number) - 1 : places.length);
    return cutMark;
  }
  const marked = mapKeywords(sql, (part) => part.replace(/\?|(?<![\w$])\$(\d+)/g, cut));
  return { texts: marked.split(cutMark), places };
});

/** A statement with each sealed part written out. */
function unseal(statement: Statement, engine: EngineName): Statement {
  const params: unknown[] = [];

  function write({ sql, params: given }: Statement): string {
    const { texts, places } = cutAtMarks(sql);
    // On Postgres, a number that is used twice must stay one parameter, which has one type.
    const numbered: string[] = [];
    let written = texts[0] ?? "";
    for (const [index, place] of places.entries()) {
      const value = given[place];
      if (value instanceof SealedPart) {
        written += write(value.statement);
      } else if (engine === "postgres") {
        numbered[place] ??= `$${params.push(value)}`;
        written += numbered[place];
      } else {
        params.push(value);
        written += "?";
      }
      written += texts[index + 1];
    }
    return written;
  }

  const { texts, places } = cutAtMarks(statement.sql);
  const isWellFormed =
    texts.length === places.length + 1 && new Set(places).size === statement.params.length;
  if (!isWellFormed) throw strayMarkError();
  return { sql: write(statement), params };
}

const strayMarkError = (): BothyError =>
  new BothyError(
    "E_DB_QUERY",
    "A statement has a ?, a $1 or a NUL that stands for no value. Put values into the sql tag.",
  );

/** The same connection, which takes statements that have sealed parts. */
export function unsealing(connection: Connection, engine: EngineName): Connection {
  function taking<Result>(method: (sql: string, params: Params, wide: boolean) => Result) {
    return (sql: string, params: Params = [], wide = false): Result => {
      const whole = unseal({ sql, params }, engine);
      return method(whole.sql, whole.params, wide);
    };
  }
  const { all, values, run, gathered } = connection;
  return {
    all: taking(all) as Connection["all"],
    values: taking(values),
    run: taking(run),
    gathered: gathered && { ...gathered, values: taking(gathered.values) },
  };
}
