import { BothyError } from "../../schema/error.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import type { WriteKind } from "../store/access.ts";
import type { Condition } from "./condition.ts";
import { partFor, type Rights, type WriteAction } from "./rights.ts";
import type { ListedRule, RuleBook } from "./rule-book.ts";

// The one judgement of a write to one row, as SQL. Operations and plain SQL differ only in where
// the row comes from, and in when they ask.

/**
 * Why a write is refused.
 *
 * - hidden: it would change a row that the visitor cannot read.
 * - before, after: the row fails `update` as it was, or as it would be.
 */
export type WriteVerdict = "hidden" | "new id" | "create" | "before" | "after" | "delete";

/** A write to one row. */
export interface JudgedWrite {
  kind: WriteKind;
  /** SQL for the row's id. */
  id: Statement | string;
  /** The document's table, as it was before the write. */
  oldTable: string;
  /** A select in brackets that gives the row as the write leaves it. */
  newRow: Statement | string;
  /** Applies a condition, so that its own queries also see the data as it was before. */
  rowsOf(condition: Condition, source: Statement | string): Statement;
}

export const hasRowWithId = (rows: Statement | string, id: Statement | string): Statement =>
  composeSql`exists (select 1 from (${rows}) _bothy_row where _bothy_row.id = ${id})`;

/** SQL that gives a {@link WriteVerdict}, or null if the write is allowed. */
export function verdictSql(rights: Rights, rule: ListedRule, write: JudgedWrite): Statement {
  const { kind, id, oldTable, newRow } = write;
  const allowed = (action: WriteAction | "read", source: Statement | string): Statement =>
    write.rowsOf(rights.condition(rule, action), source);
  const unlessOld = (action: WriteAction | "read", verdict: WriteVerdict): Statement =>
    composeSql`when not ${hasRowWithId(allowed(action, oldTable), id)} then '${verdict}'`;
  const unlessNew = (action: WriteAction, verdict: WriteVerdict): Statement =>
    composeSql`when not exists (${allowed(action, newRow)}) then '${verdict}'`;

  const ofNew = (): Statement => composeSql`case ${unlessNew("create", "create")} end`;
  if (kind === "insert") return ofNew();
  const hidden = unlessOld("read", "hidden");
  if (kind === "delete") return composeSql`case ${hidden} ${unlessOld("delete", "delete")} end`;
  const ofChange = composeSql`case ${hidden}
    ${unlessOld("update", "before")} ${unlessNew("update", "after")} end`;
  if (kind === "update") return ofChange;
  const isThere = hasRowWithId(`select id from ${oldTable}`, id);
  return composeSql`case when ${isThere} then ${ofChange} else ${ofNew()} end`;
}

const meanings: Record<
  Exclude<WriteVerdict, "hidden" | "new id">,
  [action: WriteAction, refused: string]
> = {
  create: ["create", "the new row"],
  before: ["update", "the row as it is"],
  after: ["update", "the row as it would be after the change"],
  delete: ["delete", "deleting the row"],
};

/** A sentence that names the rule behind a verdict. */
export function explainVerdict(rights: Rights, rule: ListedRule, verdict: WriteVerdict): string {
  if (verdict === "new id") return "the id of a document cannot change.";
  const named = `rule(${rule.info.name}) in ${rule.owner()}`;
  if (!rights.isSignedIn) return `${named} lets nobody write who is not signed in.`;
  if (verdict === "hidden") return `it would replace a row that "read" of ${named} hides.`;

  const [action, refused] = meanings[verdict];
  const part = partFor(rule, action);
  if (!(part in rule.parts)) return `${named} has neither "${action}" nor "write".`;
  return `"${part}" of ${named} does not allow ${refused}.`;
}

/** Outside dev, a visitor is told nothing of the rules or the data. */
export const publicMessageOf = ({ isDev }: RuleBook, message: string): string =>
  isDev ? message : "You are not allowed to do that.";

export const forbidden = (
  book: RuleBook,
  message: string,
  details?: { table: string },
): BothyError =>
  new BothyError("E_FORBIDDEN", message, {
    status: 403,
    publicMessage: publicMessageOf(book, message),
    details,
  });
