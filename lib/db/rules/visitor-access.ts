import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Ctx } from "../../system/system.ts";
import type { DocInfo } from "../documents/doc-info.ts";
import { unsealing } from "../engines/sql-parts.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import { type Shadow, withShadows } from "../queries/shadow-tables.ts";
import type {
  Access,
  CheckedStatement,
  OpRules,
  ReadLimit,
  ReadLimits,
  VetSetting,
} from "../store/access.ts";
import { opJudge } from "./judge-op.ts";
import { runJudged } from "./judge-statement.ts";
import { Rights } from "./rights.ts";
import { type RuleBook, ruleBookOf } from "./rule-book.ts";
import { cannotCheck, concernsRules, vetSql } from "./vet-sql.ts";
import { formOf } from "./write-form.ts";

function limitsOf(rights: Rights, sql: string): ReadLimits | undefined {
  const { dialect, namespace } = rights.book.database.engine;
  const byDoc = new Map<DocInfo, ReadLimit>();
  for (const rule of rights.book.rulesIn(sql)) {
    const limit = rights.limit(rule);
    if (limit) byDoc.set(rule.info, limit);
  }
  if (byDoc.size === 0) return undefined;

  // Neither engine moves a condition into a select that has a limit.
  const finish = (rows: Statement): Statement =>
    rights.isFenced ? composeSql`${rows} limit ${String(Number.MAX_SAFE_INTEGER)}` : rows;
  function applyTo(statement: Statement): Statement {
    const shadows: Shadow[] = [];
    for (const [info, limit] of byDoc) {
      shadows.push([info, finish(limit.rowsOf(namespace + quote(info.name)))]);
    }
    return withShadows(shadows, statement, dialect.name);
  }
  return { byDoc, finish, applyTo };
}

function checkedStatement(rights: Rights, given: Statement): CheckedStatement {
  const { book } = rights;
  return async (writer, run) => {
    const sql = await vetSql(book, given.sql, { connection: writer });
    const { params } = given;
    if (book.rulesIn(sql).length === 0) return run(writer, { sql, params });

    const { write: form, problem } = formOf(sql);
    if (problem) throw cannotCheck(book, sql, problem);
    const limits = limitsOf(rights, sql);
    const runLimited: typeof run = (connection, statement) =>
      run(connection, limits?.applyTo(statement) ?? statement);
    const connection = unsealing(writer, book.database.engine.dialect.name);
    const rule = form && book.rules.get(form.table);
    if (!rule) return runLimited(connection, { sql, params });

    if (form.replaces) throw cannotCheck(book, sql, "REPLACE deletes the rows that are in its way");
    return runJudged({ rights, rule, form, connection }, { sql, params }, runLimited);
  };
}

/**
 * The rules as they hold for one ctx. That ctx is read at each use, so middleware can still sign
 * the visitor in, and add keys for the rules to read.
 */
export class VisitorAccess implements Access {
  #visitor: Ctx;
  readonly #firstBook: RuleBook;
  readonly #isFenced: boolean;

  constructor(book: RuleBook, visitor: Ctx, isFenced = false) {
    this.#isFenced = isFenced;
    this.#firstBook = book;
    this.#visitor = visitor;
  }

  /** A socket outlives a reload in dev, which replaces the book. */
  get #book(): RuleBook {
    return ruleBookOf(this.#firstBook.database) ?? this.#firstBook;
  }

  /** A write runs later, and perhaps again, so it keeps the visitor that it began with. */
  #fixedRights(): Rights {
    return new Rights(this.#book, { ...this.#visitor }, this.#isFenced);
  }

  /** From now on the visitor is a stranger, whatever the ctx says. */
  signOut(): void {
    this.#visitor = { ...this.#visitor, user: undefined, session: undefined };
  }

  fenced(): Access {
    return new VisitorAccess(this.#book, this.#visitor, true);
  }

  limitsOn(sql: string): ReadLimits | undefined {
    return limitsOf(new Rights(this.#book, this.#visitor, this.#isFenced), sql);
  }

  vetRead({ sql, params }: Statement, setting: VetSetting): MaybePromise<Statement> {
    return andThen(vetSql(this.#book, sql, setting), (vetted) => ({ sql: vetted, params }));
  }

  forOps(): OpRules {
    const rights = this.#fixedRights();
    return ({ name }) => {
      const rule = rights.book.rules.get(name.toLowerCase());
      return rule && opJudge(rights, rule);
    };
  }

  forStatement(statement: Statement): CheckedStatement | undefined {
    if (!concernsRules(this.#book, statement.sql)) return undefined;
    return checkedStatement(this.#fixedRights(), statement);
  }
}
