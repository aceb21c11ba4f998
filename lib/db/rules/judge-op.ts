import type { Connection } from "../engines/engine.ts";
import { unsealing } from "../engines/sql-parts.ts";
import { quote } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { latestVersion } from "../log/as-of-table.ts";
import type { OpJudge, RowValues } from "../store/access.ts";
import type { Rights } from "./rights.ts";
import type { ListedRule } from "./rule-book.ts";
import {
  explainVerdict,
  forbidden,
  hasRowWithId,
  publicMessageOf,
  verdictSql,
  type WriteVerdict,
} from "./verdict.ts";

// An operation knows its row before it writes. So it is judged first, on the tables as they are.

export function opJudge(rights: Rights, rule: ListedRule): OpJudge {
  const { dialect, namespace } = rights.book.database.engine;
  const { name, fields } = rule.info;
  const table = namespace + quote(name);

  async function selectValue(connection: Connection, expression: Statement): Promise<unknown> {
    const { sql, params } = composeSql`select ${expression}`;
    const [row] = await unsealing(connection, dialect.name).values(sql, params);
    return row?.[0];
  }

  function selectOf(row: RowValues): Statement {
    const columns = fields.map((field, index) => ({
      sql: `${dialect.paramOfKind(field.kind)} as ${quote(field.name)}`,
      params: [row[index]],
    }));
    return composeSql`(select ${commaSeparated(columns)})`;
  }

  return {
    async mayRead(connection, id) {
      const readable = rights.condition(rule, "read").rowsOf(table);
      return Boolean(await selectValue(connection, hasRowWithId(readable, param(id))));
    },

    async refusalOf(connection, { kind, id, row }) {
      const expression = verdictSql(rights, rule, {
        kind,
        id: param(id),
        oldTable: table,
        newRow: row ? selectOf(row) : "",
        rowsOf: (condition, source) => condition.rowsOf(source),
      });
      const verdict = (await selectValue(connection, expression)) as WriteVerdict | null;
      return verdict === null ? undefined : explainVerdict(rights, rule, verdict);
    },

    async mayErase(connection, id) {
      const latest = `(${latestVersion(rights.book.database.engine, rule.info, "_bothy_erased.id")})`;
      const allows = (action: "read" | "delete"): Promise<unknown> =>
        selectValue(
          connection,
          composeSql`exists (select 1 from (select cast(${param(id)} as text) as id) _bothy_erased
            where exists (${rights.condition(rule, action).rowsOf(latest)}))`,
        );
      if (!(await allows("read"))) return false;
      if (await allows("delete")) return true;
      const message = `erase(${name}): ${explainVerdict(rights, rule, "delete")}`;
      throw forbidden(rights.book, message, { table: name });
    },

    hiddenRefusal: () => explainVerdict(rights, rule, "hidden"),
    publicMessage: (message) => publicMessageOf(rights.book, message),
  };
}
