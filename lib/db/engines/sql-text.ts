// Quoting, and just enough reading of SQL to tell its keywords from its text.

/** A table's or column's name, as SQL. */
export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A string, as an SQL literal. */
export const quoteText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

const quotedOrComment = new RegExp(
  [
    String.raw`--.*|/\*[\s\S]*?\*/`,
    "'[^']*'|\"[^\"]*\"|`[^`]*`",
    // Postgres's E'text, in which \' is a quote', and its $tag$text$tag$.
    String.raw`(?<![\w$])(?:[eE]'(?:[^'\\]|\\[\s\S]|'')*'|\$(?<tag>\w*)\$[\s\S]*?\$\k<tag>\$)`,
  ].join("|"),
  "g",
);

/** Changes the parts of some SQL that are keywords, and those that are quoted or comments. */
function mapParts(
  sql: string,
  changeKeywords: (part: string) => string,
  changeQuoted: (part: string) => string,
): string {
  let changed = "";
  let start = 0;
  for (const { 0: quoted, index } of sql.matchAll(quotedOrComment)) {
    changed += changeKeywords(sql.slice(start, index)) + changeQuoted(quoted);
    start = index + quoted.length;
  }
  return changed + changeKeywords(sql.slice(start));
}

const unchanged = (part: string): string => part;

/** Changes the parts of some SQL that are not text, quoted names or comments. */
export const mapKeywords = (sql: string, change: (part: string) => string): string =>
  mapParts(sql, change, unchanged);

/** Some SQL without its text, quoted names and comments. */
export const keywordsOf = (sql: string): string => mapParts(sql, unchanged, () => " ");
