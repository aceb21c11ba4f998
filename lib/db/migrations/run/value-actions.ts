import { dirname } from "node:path";
import type { Kind } from "../../engines/engine.ts";
import { quote } from "../../engines/sql-text.ts";
import { wordsIn } from "../../engines/sql-tokens.ts";
import type { ConvertAction, FillAction, MigrationAction } from "../actions/action-types.ts";
import { conversionOf, ownSqlOf } from "../actions/actions.ts";
import { badRowsError } from "../bad-rows.ts";
import { apparentKind, convertLiteral, suitsKind } from "../convert-value.ts";
import { shippedMigrations } from "../files.ts";
import { parseMigration } from "../replay/changes.ts";
import { findColumn } from "../replay/traced-layout.ts";
import {
  acceptedBy,
  acceptOwnCast,
  type ConvertedColumn,
  convertColumn,
  refuseNewDuplicates,
  takesStrings,
} from "./convert-column.ts";
import { columnAfter, type MigrationRun, runSql, storedTable } from "./migration-run.ts";

// The actions that change a column's values: conversions and fills.

/** Adds what the schema knows of a field, if that is still of the new kind. */
function withField({ findField }: MigrationRun, conversion: ConvertedColumn): ConvertedColumn {
  const field = findField(conversion.table, conversion.column);
  if (field?.kind !== conversion.to)
    return { ...conversion, parsesText: conversion.parsesText ?? true };
  const parsesText = conversion.parsesText ?? !takesStrings(field);
  return { ...conversion, parsesText, accepts: acceptedBy(field) };
}

/** Whether a later action or migration may change a column's values after its conversion. */
function mayChangeLater(
  { plan: { migration }, dialect }: MigrationRun,
  action: ConvertAction,
): boolean {
  const later = shippedMigrations(dirname(migration.folder), dialect.name)
    .filter(({ name }) => name > migration.name)
    .map(parseMigration);
  const tables = new Set([action.table]);
  const columns = new Set([action.column]);
  for (const { table, column, to } of later.flatMap(({ changes }) => changes?.renames ?? [])) {
    if (!tables.has(table)) continue;
    if (!column) tables.add(to);
    else if (columns.has(column)) columns.add(to);
  }

  function touchesColumn(other: MigrationAction): boolean {
    if (other.type === "convert") return tables.has(other.table) && columns.has(other.column);
    const words = wordsIn(ownSqlOf([other]));
    const namesOneOf = (names: Iterable<string>) =>
      [...names].some((name) => words.has(name.toLowerCase()));
    const writes = other.type === "rebuild" || namesOneOf(["insert", "update", "delete", "alter"]);
    return writes && namesOneOf(tables) && namesOneOf(columns);
  }
  const rest = migration.actions.slice(migration.actions.indexOf(action) + 1);
  return [...rest, ...later.flatMap(({ actions }) => actions)].some(touchesColumn);
}

export async function convert(run: MigrationRun, action: ConvertAction): Promise<void> {
  const { table, column, kind: to } = action;
  const { before, left, isLate } = run.plan;
  const from = findColumn(before.tables, left[table]?.columns[column])?.column.kind ?? "text";
  // Release 0.1.0 always parsed, so an UPDATE that was written for it has left JSON.
  const parsesText = action.parsesText ?? (action.followsOwnWrite ? true : undefined);
  const isOlder = action.parsesText === undefined;
  const isProvisional = (to === "json" || to === "set") && mayChangeLater(run, action);
  const conversion = withField(run, {
    table,
    column,
    from,
    to,
    parsesText,
    isOlder,
    isProvisional,
  });
  if (action.hasOwnCast) return acceptOwnCast(run, conversion);

  const final = columnAfter(run.plan, table, column);
  const isSettledByOtherBranch = from === to || (isLate && final?.kind !== to);
  if (isSettledByOtherBranch) return;
  await convertColumn(run, conversion, { default: final?.default, ref: undefined });
}

/** The kind that a column had for the branch that fills it, as far as can be told. */
function kindMeant({ plan }: MigrationRun, { table, column, literal }: FillAction): Kind {
  const { actions, changes } = plan.migration;
  const known =
    conversionOf(actions, table, column) ??
    changes?.found?.[`${table}.${column}`] ??
    plan.left[table]?.columns[column];
  return known && suitsKind(literal, known.kind) ? known.kind : apparentKind(literal);
}

/** A fill's value, in the kind that its column has now. Another branch may have converted that. */
function literalToFill(run: MigrationRun, action: FillAction): string {
  const { table, column, literal } = action;
  const from = kindMeant(run, action);
  const to = columnAfter(run.plan, table, column)?.kind;
  if (!to || to === from) return literal;

  const converted = convertLiteral(literal, withField(run, { table, column, from, to }));
  if (converted !== undefined) return converted;
  throw badRowsError(
    `It fills ${table}.${column} with a value that does not convert to ${to}, which the field ` +
      "now is. If no database has applied it, delete it and generate it again.",
  );
}

export async function fill(run: MigrationRun, action: FillAction): Promise<void> {
  const { table, column, changesShape } = action;
  const literal = literalToFill(run, action);
  const name = quote(column);
  await refuseNewDuplicates(run, table, column, `coalesce(${name}, ${literal})`);
  // A marked fill changes the documents' shape, old versions included, and makes no new version.
  const sql = `update ${quote(table)} set ${name} = ${literal} where ${name} is null`;
  await runSql(run, sql, !changesShape);
  if (changesShape) await run.reshaper.afterFill(table, column, literal);
}

/**
 * Release 0.1.0 did not keep a fill as its column's default. An older release of the app needs that
 * for its inserts.
 */
export async function keepFillsAsDefaults(run: MigrationRun): Promise<void> {
  const { changes, actions } = run.plan.migration;
  if (!changes || changes.found) return;
  for (const action of actions) {
    if (action.type !== "fill" || !action.changesShape) continue;
    const stored = (await storedTable(run, action.table))?.columns.get(action.column);
    if (!stored?.required || stored.default !== undefined) continue;
    const change = { default: literalToFill(run, action) };
    await run.dialect.alterColumn(run.tx, action.table, action.column, change);
  }
}

/**
 * Takes back {@link keepFillsAsDefaults} for each column that some SQL casts. Postgres would try to
 * cast the default too, without the USING.
 */
export async function dropFillsBeforeCast(run: MigrationRun, sql: string): Promise<void> {
  const { before, left, migration } = run.plan;
  const words = wordsIn(sql);
  if (run.dialect.rebuild || !words.has("alter") || !words.has("type")) return;
  for (const [table, patch] of Object.entries(migration.changes?.patch ?? {})) {
    for (const [column, change] of Object.entries(patch?.columns ?? {})) {
      const isCast = change?.kind && [table, column].every((name) => words.has(name.toLowerCase()));
      const old = isCast && findColumn(before.tables, left[table]?.columns[column])?.column;
      if (!old || old.default !== undefined) continue;
      await run.dialect.alterColumn(run.tx, table, column, { default: undefined });
    }
  }
}
