import type { Kind } from "../../engines/engine.ts";
import { quote } from "../../engines/sql-text.ts";
import { badRowsError } from "../bad-rows.ts";
import { apparentKind, convertLiteral, suitsKind } from "../convert-value.ts";
import { findColumn } from "../replay/traced-layout.ts";
import type { ConvertStep, FillStep } from "../steps/step-types.ts";
import { conversionOf } from "../steps/steps.ts";
import {
  acceptedBy,
  acceptOwnCast,
  type ConvertedColumn,
  convertColumn,
  refuseNewDuplicates,
  takesStrings,
} from "./convert-column.ts";
import { columnAfter, type MigrationRun, runSql, storedTable } from "./migration-run.ts";

// The steps that change a column's values: conversions and fills.

/** Adds what the schema knows of a field, if that is still of the new kind. */
function withField({ findField }: MigrationRun, conversion: ConvertedColumn): ConvertedColumn {
  const field = findField(conversion.table, conversion.column);
  if (field?.kind !== conversion.to)
    return { ...conversion, parsesText: conversion.parsesText ?? true };
  const parsesText = conversion.parsesText ?? !takesStrings(field);
  return { ...conversion, parsesText, accepts: acceptedBy(field) };
}

export async function convert(run: MigrationRun, step: ConvertStep): Promise<void> {
  const { table, column, kind: to } = step;
  const { before, left, isLate } = run.plan;
  const from = findColumn(before.tables, left[table]?.columns[column])?.column.kind ?? "text";
  // Release 0.1.0 always parsed, so an UPDATE that was written for it has left JSON.
  const parsesText = step.parsesText ?? (step.followsOwnWrite ? true : undefined);
  const conversion = withField(run, { table, column, from, to, parsesText });
  if (step.hasOwnCast) return acceptOwnCast(run, conversion);

  const final = columnAfter(run.plan, table, column);
  const isSettledByOtherBranch = from === to || (isLate && final?.kind !== to);
  if (isSettledByOtherBranch) return;
  await convertColumn(run, conversion, { default: final?.default, ref: undefined });
}

/** The kind that a column had for the branch that fills it, as far as can be told. */
function kindMeant({ plan }: MigrationRun, { table, column, literal }: FillStep): Kind {
  const { steps, changes } = plan.migration;
  const known =
    conversionOf(steps, table, column) ??
    changes?.found?.[`${table}.${column}`] ??
    plan.left[table]?.columns[column];
  return known && suitsKind(literal, known.kind) ? known.kind : apparentKind(literal);
}

/** A fill's value, in the kind that its column has now. Another branch may have converted that. */
function literalToFill(run: MigrationRun, step: FillStep): string {
  const { table, column, literal } = step;
  const from = kindMeant(run, step);
  const to = columnAfter(run.plan, table, column)?.kind;
  if (!to || to === from) return literal;

  const converted = convertLiteral(literal, withField(run, { table, column, from, to }));
  if (converted !== undefined) return converted;
  throw badRowsError(
    `It fills ${table}.${column} with a value that does not convert to ${to}, which the field ` +
      "now is. If no database has applied it, delete it and generate it again.",
  );
}

export async function fill(run: MigrationRun, step: FillStep): Promise<void> {
  const { table, column, changesShape } = step;
  const literal = literalToFill(run, step);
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
  const { changes, steps } = run.plan.migration;
  if (!changes || changes.found) return;
  for (const step of steps) {
    if (step.type !== "fill" || !step.changesShape) continue;
    const stored = (await storedTable(run, step.table))?.columns.get(step.column);
    if (!stored?.required || stored.default !== undefined) continue;
    const change = { default: literalToFill(run, step) };
    await run.dialect.alterColumn(run.tx, step.table, step.column, change);
  }
}
