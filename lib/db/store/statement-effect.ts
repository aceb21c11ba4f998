import { keywordsOf } from "../engines/sql-text.ts";

/**
 * What a statement of the app's does, which decides where it runs.
 *
 * - read: it needs no transaction.
 * - write: it changes rows, and can share a commit with others.
 * - other: such as `create index` or `set`. It could affect the writes around it, so it shares
 *   none.
 * - control: it begins or ends a transaction or a savepoint, and is refused.
 */
export type StatementEffect = "read" | "write" | "other" | "control";

const transactionControl =
  /^(begin|start|commit|end|rollback|abort|savepoint|release|prepare\s+transaction)\b/i;
const startsLikeRead = /^(select|with|values|explain|show)\b/i;
const startsLikeWrite = /^(insert|replace|update|delete|merge|with)\b/i;
/** A `with` clause can hide a write, and `select … into` makes a table. */
const writeKeyword = /\b(insert|update|delete|into)\b/i;
/** The body of a trigger or a function, whose semicolons and END do not end anything. */
const body = /\bcreate\b[^;]*\bbegin\b[\s\S]*?;\s*end\b/gi;

function effectOfOne(keywords: string): StatementEffect {
  if (transactionControl.test(keywords)) return "control";
  if (startsLikeRead.test(keywords) && !writeKeyword.test(keywords)) return "read";
  return startsLikeWrite.test(keywords) ? "write" : "other";
}

const strongestFirst: StatementEffect[] = ["control", "other", "write", "read"];

/** Postgres takes several statements in one text. */
const effectsIn = (sql: string): StatementEffect[] =>
  keywordsOf(sql)
    .replace(body, "create")
    .split(";")
    .map((keywords) => keywords.replace(/^[\s(]+/, ""))
    .filter((keywords) => keywords !== "")
    .map(effectOfOne);

/** The start of a comment, up to the end of another inside it. Only Postgres nests them. */
const nestedComment = /\/\*(?:(?!\*\/)[\s\S])*?\/\*(?:(?!\/\*)[\s\S])*?\*\//;

/** The strongest effect that any part of the text has, on either engine. */
export function effectOfStatement(sql: string): StatementEffect {
  const effects = effectsIn(sql);
  let flattened = sql;
  while (nestedComment.test(flattened)) {
    flattened = flattened.replace(nestedComment, (found) =>
      found.slice(0, found.lastIndexOf("/*")),
    );
  }
  if (flattened !== sql && effectsIn(flattened).includes("control")) return "control";
  return strongestFirst.find((effect) => effects.includes(effect)) ?? "other";
}
