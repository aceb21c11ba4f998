import type { DocInfo } from "../documents/doc.ts";
import { quote } from "../engines/sql-text.ts";

const tokens = /'[^']*'|--.*|\/\*[\s\S]*?\*\/|"[^"]*"|\w+|\s+|[\s\S]/g;
const endsGrouping = /^(having|window|order|limit|offset|fetch|for|union|intersect|except|;)$/;

/** One select, or one pair of brackets. */
interface Level {
  clause?: "from" | "group";
  /** The documents that it reads, by their aliases as written. */
  sources: Map<string, { alias: string; info: DocInfo }>;
}

/**
 * Adds a document's other fields wherever a query groups by its id, which leaves the groups as they are. Postgres
 * lets a query select them only where the id is a primary key, and a table's past has none.
 */
export function widenGroups(sql: string, docs: DocInfo[]): string {
  if (!/\bgroup\s+by\b/i.test(sql)) return sql;
  const parts = sql.match(tokens) ?? [];
  const words = parts.flatMap((text, place) =>
    /^(\s|--|\/\*)/.test(text) ? [] : { text, place, bare: text.toLowerCase() },
  );
  const bare = (at: number): string => words[at]?.bare ?? ";";
  const nameAt = (at: number): string => bare(at).replaceAll('"', "");
  const levels: Level[] = [{ sources: new Map() }];

  function noteSource({ sources }: Level, at: number): void {
    const info = docs.find(({ name }) => name.toLowerCase() === nameAt(at));
    if (!info) return;
    const next = bare(at + 1) === "as" ? at + 2 : at + 1;
    const aliased =
      /^["\w]/.test(bare(next)) &&
      !/^(where|group|on|using|join|left|right|full|inner|cross|natural)$/.test(bare(next));
    const own = aliased ? next : at;
    sources.set(nameAt(own), { alias: words[own]?.text ?? "", info });
  }

  function widen({ sources }: Level, at: number, place: number): void {
    const qualified = bare(at - 1) === ".";
    const [before, after] = [bare(at - (qualified ? 3 : 1)), bare(at + 1)];
    if (!/^(by|,)$/.test(before) || !(/^[,)]$/.test(after) || endsGrouping.test(after))) return;
    const source = qualified
      ? sources.get(nameAt(at - 2))
      : sources.size === 1 && [...sources.values()][0];
    if (!source) return;
    for (const { name } of source.info.fields.slice(1))
      parts[place] += `, ${source.alias}.${quote(name)}`;
  }

  for (const [at, { bare: word, place }] of words.entries()) {
    const level = levels.at(-1) as Level;
    if (word === "(") levels.push({ sources: new Map() });
    else if (word === ")" && levels.length > 1) levels.pop();
    else if (word === "select") level.sources.clear();
    else if (word === "from" || word === "group") level.clause = word;
    else if (word === "where" || endsGrouping.test(word)) level.clause = undefined;
    else if (level.clause === "from" && /^(from|join|,)$/.test(bare(at - 1))) noteSource(level, at);
    else if (level.clause === "group" && nameAt(at) === "id") widen(level, at, place);
  }
  return parts.join("");
}
