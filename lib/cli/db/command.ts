import { relative } from "node:path";
import { parseArgs } from "node:util";
import { hasCode } from "../../db/engines/errors.ts";
import { databaseLocation, openEngine } from "../../db/engines/location.ts";
import { prepareDatabase } from "../../db/migrations/on-start.ts";
import { type MigrationState, migrationStatus } from "../../db/migrations/status.ts";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { newSystem, useConfig } from "../../start.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, System } from "../../system/system.ts";
import { loadApp } from "../app-loader/load-app.ts";
import { utcMinute } from "../support/utc-minute.ts";
import { askInTerminal } from "./ask-in-terminal.ts";
import { checkMigrations } from "./check.ts";
import { copyDatabase } from "./copy.ts";
import { customMigration, generateMigration } from "./generate.ts";
import { damageInDatabase } from "./need-for-repair.ts";

export const help = `Usage: ./task db COMMAND

  generate [NAME]   Write the migration that the schema needs, for SQLite and Postgres
      --rename TABLE=NEW, --rename TABLE.FIELD=NEW   It was renamed: keep its data
      --drop TABLE, --drop TABLE.FIELD               Delete it and its data
      --convert TABLE.FIELD                          Convert its values to its new type
      --fill TABLE.FIELD=VALUE                       Give this value to the rows that have none
      --no-fill TABLE.FIELD                          No row lacks it, or your own SQL will fill it
      --repair                                       Mend a database that differs from its migrations
      --custom                                       Write an empty migration, for your own SQL
  migrate           Apply pending migrations, as starting the app does
  status            List the migrations, and whether each is applied
  check             Fail if the schema and the migrations disagree
  copy URL          Copy the SQLite database, with its history, to an empty Postgres database

These work on the dev database. For another, set APP_ENV or DATABASE_URL.`;

const repeatable = { type: "string", multiple: true, default: [] as string[] } as const;

const generateOptions = {
  rename: repeatable,
  drop: repeatable,
  convert: repeatable,
  fill: repeatable,
  "no-fill": repeatable,
  repair: { type: "boolean" },
  custom: { type: "boolean" },
  name: { type: "string" },
} as const;

const printIndented = (line: string): void => console.log(`  ${line}`);

/** A migration can be written with no database, so one that is out of reach is only noted. */
async function lookForDamage(app: App): Promise<string[]> {
  try {
    return await damageInDatabase(await configuredSystem(app));
  } catch (error) {
    if (hasCode(error, "E_MIGRATION_INVALID")) throw error;
    console.log(`The database was not compared with the migrations. ${(error as Error).message}`);
    return [];
  }
}

async function generate(args: string[], app: App, paths: Paths): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: generateOptions,
  });
  const name = values.name ?? (positionals.join(" ") || undefined);
  const flags = (["rename", "drop", "convert", "no-fill"] as const).flatMap((option) =>
    values[option].map((value) => `--${option} ${value}`),
  );
  const ask = process.stdin.isTTY && process.stdout.isTTY ? askInTerminal : undefined;
  const options = { name, flags, fill: values.fill, ask, report: printIndented };

  const migration = values.custom
    ? customMigration({ paths }, name)
    : await generateMigration(
        { schema: app.schema, paths },
        { ...options, damage: values.repair ? ["whatever differs"] : await lookForDamage(app) },
      );
  if (!migration) {
    console.log("The migrations already match the schema.");
    return;
  }

  const folder = `${relative(paths.root, paths.migrations)}/${migration}`;
  const advice = values.custom ? "Write its SQL for both engines" : "Review its SQL";
  console.log(`Wrote ${folder}. ${advice}, then run ./task db migrate.`);
}

/** Throws the usual error about any argument, for a command that takes none. */
function refuseArguments(args: string[]): void {
  parseArgs({ args });
}

/** Returns a system that has its settings, and no component started. */
async function configuredSystem(app: App): Promise<System> {
  // Hides the warnings about settings, such as mail's, but not the later ones about the database.
  const sys = await useConfig(newSystem({ ...app, env: { ...app.env, LOG_LEVEL: "error" } }));
  sys.log.level = "warn";
  return sys;
}

async function migrate(args: string[], app: App): Promise<void> {
  refuseArguments(args);
  const sys = await configuredSystem(app);
  const engine = await openEngine(databaseLocation(sys));
  const applied = await prepareDatabase(engine, sys).finally(engine.close);

  if (applied.length === 0) console.log("There are no migrations to apply.");
  for (const name of applied) console.log(`Applied ${name}`);
}

const stateNotes: Record<MigrationState["state"], string> = {
  applied: "",
  pending: "",
  changed: "  edited since",
  unknown: "  not in migrations/",
};
const stateColumnWidth = 8;

async function status(args: string[], app: App): Promise<void> {
  refuseArguments(args);
  const sys = await configuredSystem(app);
  const location = databaseLocation(sys);
  console.log(
    location.engine === "sqlite" ? `SQLite, ${location.file}` : "Postgres, at DATABASE_URL",
  );

  for (const { name, state, appliedAt } of await migrationStatus(sys)) {
    const when = appliedAt ? `  ${utcMinute(appliedAt)}` : "";
    printIndented(`${state.padEnd(stateColumnWidth)} ${name}${when}${stateNotes[state]}`);
  }

  // A schema that is ahead of its migrations is part of the status, and no failure of this command.
  try {
    checkMigrations(sys);
  } catch (error) {
    console.log((error as Error).message);
  }
}

function check(args: string[], { schema }: App, paths: Paths): void {
  refuseArguments(args);
  checkMigrations({ schema, paths });
  console.log("The migrations match the schema.");
}

async function copy([url = "", ...rest]: string[], app: App): Promise<void> {
  refuseArguments(rest);
  await copyDatabase(await configuredSystem(app), url, printIndented);
  console.log(
    "Copied and verified. Set DATABASE_URL to that URL and restart the app. " +
      "The SQLite file is still there.",
  );
}

const commands: Record<string, (args: string[], app: App, paths: Paths) => unknown> = {
  generate,
  migrate,
  status,
  check,
  copy,
};

export async function run([name = "", ...args]: string[], paths: Paths): Promise<void> {
  const command = ownValue(commands, name);
  if (!command) {
    const problem = name
      ? `"${name}" is not a db command.${didYouMean(name, Object.keys(commands))}`
      : "Name a command.";
    throw new BothyError("E_USAGE", `${problem}\n\n${help}`);
  }

  await using loaded = await loadApp(paths);
  await command(args, loaded.app, paths);
}
