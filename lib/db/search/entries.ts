import type { Field } from "../documents/field.ts";
import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { firstRows } from "../log/slices.ts";
import type { SearchIndex } from "./search-index.ts";
import { spacedOut, tokensOfWord, wordsOf } from "./words.ts";

// Makes an index's entries from its table's rows, a slice at a time. It reads past any rules.

/** Some ids, and for each that has a row, the words of each searched field. */
export interface WordsSlice {
  ids: string[];
  words: Map<string, string[][]>;
}

/** A select of these texts, from one parameter. */
export const selectItems = ({ sql }: SearchIndex, items: string[]): Statement =>
  composeSql`select value from ${sql.listItems}(${param(JSON.stringify(items))})`;

const select = (connection: Connection, { sql, params }: Statement) =>
  connection.values(sql, params) as Promise<[id: string, ...values: unknown[]][]>;

function textOf(field: Field, stored: unknown): string {
  if (stored === null) return "";
  if (field.kind === "text") return String(stored);
  try {
    return [...(field.decode(stored) as Iterable<unknown>)].join(" ");
  } catch {
    // Plain SQL has stored something else than a list, which must not stop all indexing.
    return String(stored);
  }
}

/** Reads the first of some distinct ids: as many as fit in a slice, and at least one. */
export async function readWords(
  connection: Connection,
  index: SearchIndex,
  wanted: string[],
): Promise<WordsSlice> {
  const columns = index.fields.map(({ name }) => quote(name));
  const selectRows = (values: string, ids: string[]) =>
    select(
      connection,
      composeSql`select id, ${values} from ${quote(index.table)}
        where id ${index.sql.isAmong(selectItems(index, ids))}`,
    );

  const { largestSlice } = index.sql;
  const candidates = wanted.slice(0, largestSlice.rows);
  const size = columns.map((column) => `coalesce(octet_length(${column}), 0)`).join(" + ");
  const sizes = new Map((await selectRows(size, candidates)) as [string, number][]);
  const ids: string[] = [];
  let bytes = 0;
  for (const id of candidates) {
    if (bytes >= largestSlice.bytes) break;
    ids.push(id);
    bytes += sizes.get(id) ?? 0;
  }

  const words: WordsSlice["words"] = new Map();
  for (const [id, ...values] of await selectRows(columns.join(", "), ids)) {
    const ofFields = index.fields.map((field, place) => wordsOf(textOf(field, values[place])));
    words.set(id, ofFields);
  }
  return { ids, words };
}

/** Makes the entries of a slice's ids match their rows. One that does so already is not written. */
export async function storeEntries(
  tx: Connection,
  index: SearchIndex,
  { ids, words }: WordsSlice,
): Promise<void> {
  const { name, textColumns, sql } = index;
  const run = (statement: Statement) => tx.run(statement.sql, statement.params);
  const gone = ids.filter((id) => !words.has(id));
  if (gone.length > 0) {
    await run(composeSql`delete from ${name} where doc ${sql.isAmong(selectItems(index, gone))}`);
  }
  if (words.size === 0) return;

  const entries = [...words].map(([id, ofFields]) => {
    const tokens = new Set([...new Set(ofFields.flat())].flatMap(tokensOfWord));
    return [id, sql.joinTokens([...tokens]), ...ofFields.map(spacedOut)];
  });
  const columns = ["tokens", ...textColumns];
  await run(composeSql`insert into ${name} as e (doc, ${columns.join(", ")})
    ${sql.selectEntries(index, param(JSON.stringify(entries)))}
    on conflict (doc) do update set ${columns.map((each) => `${each} = excluded.${each}`).join()}
    where ${textColumns.map((each) => `e.${each} <> excluded.${each}`).join(" or ")}`);
}

/**
 * The ids from `firstId` on, in the engine's order, and one more than fit in a slice. With
 * `orEntries`, they include those that have an entry and no row.
 */
export async function idsFrom(
  connection: Connection,
  { name, table, sql }: SearchIndex,
  firstId: string,
  { orEntries }: { orEntries: boolean },
): Promise<string[]> {
  const count = sql.largestSlice.rows + 1;
  function first(column: string, source: string): Statement {
    const all = composeSql`select ${column} from ${source} where ${column} >= ${param(firstId)}`;
    return composeSql`select * from (${firstRows(composeSql`${all} order by 1`, count)}) part`;
  }
  const ofRows = first("id", quote(table));
  const all = orEntries ? composeSql`${ofRows} union ${first("doc", name)}` : ofRows;
  const rows = await select(connection, composeSql`${all} order by 1 limit ${String(count)}`);
  return rows.map(([id]) => id);
}
