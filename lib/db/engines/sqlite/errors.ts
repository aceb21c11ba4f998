import { BothyError } from "../../../schema/error.ts";
import { clashDetails, engineError } from "../errors.ts";

/** Our codes for SQLite's extended result codes. Any other is E_DB_QUERY. */
const ourCodes: [sqliteCode: RegExp, code: string][] = [
  [/_(UNIQUE|PRIMARYKEY)$/, "E_TX_UNIQUE"],
  [/_FOREIGNKEY$/, "E_TX_REF"],
  [/^SQLITE_BUSY/, "E_DB_BUSY"],
  [/^SQLITE_(FULL|IOERR_(WRITE|SHMSIZE))/, "E_DB_FULL"],
  [/^SQLITE_(IOERR|CANTOPEN)/, "E_DB_UNAVAILABLE"],
  [/^SQLITE_(CORRUPT|NOTADB)/, "E_DB_CORRUPT"],
];

export const codeOfError = (error: unknown): string => String((error as { code?: string }).code);

/** An error of better-sqlite3, as one of ours. */
export function fromSqliteError(error: unknown, sql: string): unknown {
  if (error instanceof BothyError || !(error instanceof Error)) return error;
  const [, code = "E_DB_QUERY"] =
    ourCodes.find(([pattern]) => pattern.test(codeOfError(error))) ?? [];
  if (code !== "E_TX_UNIQUE") return engineError(code, error, sql);

  // The message is like "UNIQUE constraint failed: member.teamId, member.userId".
  const columns = [...error.message.matchAll(/(\w+)\.(\w+)/g)];
  const fields = columns.map(([, , field = ""]) => field);
  return engineError(code, error, sql, clashDetails(columns[0]?.[1] ?? "", fields));
}
