import { documentsOf, infoOf } from "../db/documents/doc-info.ts";
import { partFor, type WriteAction } from "../db/rules/rights.ts";
import type { PartName } from "../db/rules/rule.ts";
import { type ListedRule, listRules } from "../db/rules/rule-book.ts";
import type { Paths } from "../system/paths.ts";
import type { System } from "../system/system.ts";
import { idleSystem, loadApp } from "./app-loader/load-app.ts";
import { listingOptions, printListing } from "./support/listing.ts";

export const help = `
Usage: ./task rules [TEXT] [--json]

Lists the documents with their rules, and then those that have no rule. With TEXT, only the rows
that hold it. PUBLIC is what anyone may read. The other rights are for someone who is signed in.

  all rows    The part is true.
  condition   The part is a condition, which is the same for everyone.
  function    The part is a function, which is asked at each read or write.
  refused     The part is false, or is left out.
  write: …    The part is left out, and "write" stands for it.
  no rule     Any handler may read and write every row.`;

const columns = ["document", "public", "read", "create", "update", "delete", "feature"] as const;

type RuleRow = Record<(typeof columns)[number], string>;

function describePart({ parts }: ListedRule, name: PartName): string {
  const part = parts[name];
  if (!part) return "refused";
  if (part === true) return "all rows";
  return typeof part === "function" ? "function" : "condition";
}

function describeWrite(rule: ListedRule, action: WriteAction): string {
  const name = partFor(rule, action);
  const text = describePart(rule, name);
  return name === "write" && name in rule.parts ? `write: ${text}` : text;
}

const rowOfRule = (rule: ListedRule): RuleRow => ({
  document: rule.info.name,
  public: describePart(rule, "public"),
  read: describePart(rule, "read"),
  create: describeWrite(rule, "create"),
  update: describeWrite(rule, "update"),
  delete: describeWrite(rule, "delete"),
  feature: rule.owner(),
});

const noRule = "no rule";

const rowWithoutRule = (document: string): RuleRow => ({
  document,
  public: noRule,
  read: noRule,
  create: noRule,
  update: noRule,
  delete: noRule,
  feature: "",
});

/** A row for each document, by name, with those that have no rule last. */
export function ruleRows(sys: System): RuleRow[] {
  const rules = listRules(sys);
  const names = documentsOf(sys.schema)
    .map((table) => infoOf(table).name)
    .sort();
  return [
    ...names.flatMap((name) => rules.get(name.toLowerCase()) ?? []).map(rowOfRule),
    ...names.filter((name) => !rules.has(name.toLowerCase())).map(rowWithoutRule),
  ];
}

export async function run(args: string[], paths: Paths): Promise<void> {
  const options = listingOptions(args);
  await using loaded = await loadApp(paths);
  printListing(columns, ruleRows(await idleSystem(loaded.app)), options);
}
