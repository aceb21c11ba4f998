import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { featureError, featureLabel } from "../../system/feature.ts";
import type { System } from "../../system/system.ts";
import { type DocInfo, findDoc, infoOf, isDoc } from "../documents/doc-info.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import type { Database } from "../store/store.ts";
import { documentsIn } from "./documents-in.ts";
import type { RuleParts } from "./rule.ts";

// Gathers the features' rules, and keeps them for each database.

export interface ListedRule {
  table: SQLiteTable;
  info: DocInfo;
  parts: RuleParts;
  /** Names the feature that lists it. */
  owner(): string;
}

/** The rules of an app that has some. */
export interface RuleBook {
  database: Database;
  /** By the document's name, in lower case. */
  rules: Map<string, ListedRule>;
  /** The rules of the documents that some SQL may use. */
  rulesIn(sql: string): ListedRule[];
  isDev: boolean;
}

type RuledApp = Pick<System, "features" | "schema" | "paths">;

/** The features' rules, by document. Throws if one is malformed, or a document has two. */
export function listRules(sys: RuledApp): Map<string, ListedRule> {
  const rules = new Map<string, ListedRule>();
  for (const feature of sys.features) {
    for (const [index, item] of (feature.rules ?? []).entries()) {
      const refuse = (problem: string): Error =>
        featureError(sys, feature, `rules[${index}] ${problem}`);
      if (!isDoc(item?.doc) || !item.parts) throw refuse("must be made by rule(doc, { … }).");
      const { name } = infoOf(item.doc);
      const table = findDoc(sys.schema, name);
      if (!table) throw refuse(`is for ${name}, which is not exported from src/schema.ts.`);
      const other = rules.get(name.toLowerCase());
      if (other)
        throw refuse(`is for ${name}, which has a rule in ${other.owner()}. Join the two.`);

      rules.set(name.toLowerCase(), {
        table: table as unknown as SQLiteTable,
        info: infoOf(table),
        parts: item.parts,
        owner: () => featureLabel(sys, feature),
      });
    }
  }
  return rules;
}

const books = new WeakMap<Database, RuleBook>();

/** Undefined in an app with no rules. */
export const ruleBookOf = (database: Database): RuleBook | undefined => books.get(database);

/** Makes the features' rules those of a database. A reload in dev does so again. */
export function loadRules(database: Database, sys: System): void {
  const rules = listRules(sys);
  if (rules.size === 0) {
    books.delete(database);
    return;
  }
  const rulesIn = cachedBySql((sql) =>
    documentsIn(database, sql).flatMap(({ name }) => rules.get(name.toLowerCase()) ?? []),
  );
  books.set(database, { database, rules, rulesIn, isDev: sys.config.APP_ENV === "dev" });
}

/** Like `cachedBySql`, for an answer that also depends on the rules and the schema. */
export function cachedByBook<T>(
  compute: (book: RuleBook, sql: string) => T,
): (book: RuleBook, sql: string) => T {
  const caches = new WeakMap<RuleBook, (sql: string) => T>();
  return (book, sql) => {
    let cache = caches.get(book);
    if (!cache) {
      cache = cachedBySql((text) => compute(book, text));
      caches.set(book, cache);
    }
    return cache(sql);
  };
}
