import { ownSqlOf } from "../actions/actions.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import type { MigrationRun } from "./migration-run.ts";

// A migration with no names.json does not say whether it knew of a rename. So its SQL runs as it is
// written, and only gets a former name once it has failed for want of that very name.

/** Asks for the migrations to be run again, in a new transaction. */
export class MissedName extends Error {
  readonly migration: string;
  readonly missed: string;

  constructor(migration: string, missed: string) {
    super(`The migration ${migration} needs the former name ${missed}.`);
    this.migration = migration;
    this.missed = missed;
  }
}

/** How SQLite and Postgres say that there is no table or column of some name. */
const absences = [
  /(?:no such (?:column|table):|has no column named) (?:\S+\.)?"?(\w+)/,
  /(?:column|relation) "?(?:\w+\.)?(\w+)"? (?:of relation \S+ |named in key )?does not exist/,
];

/** Postgres's codes for the same. Its text may be in any language. */
const absenceCodes = ["42703", "42P01"];

/** The names that a failure may be for want of, in lower case. */
function absentNamesIn(failure: Error): string[] {
  const name = absences.map((pattern) => pattern.exec(failure.message)?.[1]).find(Boolean);
  if (name) return [name.toLowerCase()];
  const { code = "", message = "" } = (failure.cause ?? {}) as NodeJS.ErrnoException;
  return absenceCodes.includes(code) ? (message.toLowerCase().match(/\w+/g) ?? []) : [];
}

/** Throws a `MissedName` if a failure may be due to a rename that the migration did not know of. */
export function checkForMissedName({ migration, found }: MigrationPlan, failure: Error): void {
  if (migration.knownNames) return;
  const formerNames = Object.values(found)
    .flatMap((table) => [table, ...Object.values(table.columns)])
    .flatMap((named) => named.formerNames.map((name) => name.toLowerCase()));
  const missed = absentNamesIn(failure).find(
    (name) => formerNames.includes(name) && !migration.missedNames.includes(name),
  );
  if (missed) throw new MissedName(migration.name, missed);
}

const createdView = /\bcreate\s+view\s+(?:if\s+not\s+exists\s+)?("[^"]+"|`[^`]+`|\w+)/gi;

/** SQLite makes a view without looking up its names, so they only fail once it is read. */
export async function checkNewViews({ tx, dialect, plan }: MigrationRun): Promise<void> {
  if (dialect.name !== "sqlite") return;
  for (const [, view] of ownSqlOf(plan.migration.actions).matchAll(createdView)) {
    try {
      await tx.script(`select * from ${view} limit 0`);
    } catch (failure) {
      // Any other failure is let pass, since a later migration may make what the view lacks.
      checkForMissedName(plan, failure as Error);
    }
  }
}
