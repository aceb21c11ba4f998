// Quoting, and just enough reading of SQL to tell its keywords from its text.

/** A table's or column's name, as SQL. */
export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A string, as an SQL literal. */
export const quoteText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

// 'text', "name", `name`, -- comment, /* comment */, or Postgres's $tag$text$tag$.
const quotedOrComment = /('[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[\s\S]*?\*\/|\$\w*\$[\s\S]*?\$\w*\$)/;

/** `split` keeps what the pattern captured at the odd places, so the even ones hold the rest. */
const isKeywordPart = (index: number): boolean => index % 2 === 0;

/** Changes the parts of some SQL that are not text, quoted names or comments. */
export const mapKeywords = (sql: string, change: (part: string) => string): string =>
  sql
    .split(quotedOrComment)
    .map((part, index) => (isKeywordPart(index) ? change(part) : part))
    .join("");

/** Some SQL without its text, quoted names and comments. */
export const keywordsOf = (sql: string): string =>
  sql
    .split(quotedOrComment)
    .filter((_, index) => isKeywordPart(index))
    .join(" ");
