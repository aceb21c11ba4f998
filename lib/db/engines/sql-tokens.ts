// Splits SQL into tokens, for the migrations, which must read the statements that they run.

export interface SqlToken {
  /** As written. What is in parentheses is one token, with the parentheses. */
  text: string;
  /** Where it starts in the SQL. */
  start: number;
}

const tokenPattern = new RegExp(
  [
    String.raw`--.*|/\*[\s\S]*?\*/`,
    String.raw`\bE'(?:[^'\\]|\\[\s\S]|'')*'|(?:\bx)?(?:'[^']*')+`,
    '(?:"[^"]*")+|(?:`[^`]*`)+',
    String.raw`\$(\w*)\$[\s\S]*?\$\1\$`,
    String.raw`[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?\b|\w+|\S`,
  ].join("|"),
  "gi",
);

export const isComment = ({ text }: SqlToken): boolean => /^(--|\/\*)/.test(text);

/** The tokens of some SQL, comments included. */
export function tokensOf(sql: string): SqlToken[] {
  const tokens: SqlToken[] = [];
  let depth = 0;
  let start = 0;
  for (const { 0: text, index } of sql.matchAll(tokenPattern)) {
    if (depth === 0) start = index;
    if (text === "(") depth++;
    if (text === ")" && depth > 0) depth--;
    if (depth === 0) tokens.push({ text: sql.slice(start, index + text.length), start });
  }
  if (depth > 0) tokens.push({ text: sql.slice(start), start });
  return tokens;
}

/** The SQL from the first of some tokens to the last. */
export function textOf(sql: string, tokens: SqlToken[]): string {
  const last = tokens.at(-1);
  return last ? sql.slice(tokens[0]?.start, last.start + last.text.length) : "";
}

/** The items of a list that has commas between them. */
export function listItems(sql: string): string[] {
  const items: SqlToken[][] = [[]];
  for (const token of tokensOf(sql)) {
    if (token.text === ",") items.push([]);
    else if (!isComment(token)) items.at(-1)?.push(token);
  }
  return items.map((tokens) => textOf(sql, tokens));
}

/** A name without its quotes. */
export const unquote = (name: string): string =>
  /^["`]/.test(name) ? name.slice(1, -1).replace(/(["`])\1/g, "$1") : name;

/** The keywords and names in some SQL, at any depth, in lower case. */
export function wordsIn(sql: string): Set<string> {
  const words = [...sql.matchAll(tokenPattern)].map(([text]) => unquote(text).toLowerCase());
  return new Set(words.filter((word) => /^\w+$/.test(word)));
}
