import { relative } from "node:path";
import { createInterface } from "node:readline/promises";
import { parseArgs } from "node:util";
import { databaseLocation, openEngine } from "../../db/engines/location.ts";
import { prepareDatabase } from "../../db/migrations/on-start.ts";
import { migrationStatus } from "../../db/migrations/runner.ts";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { newSystem, useConfig } from "../../start.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, System } from "../../system/system.ts";
import { loadApp } from "../app-loader/load-app.ts";
import { checkMigrations } from "./check.ts";
import { copyDatabase } from "./copy.ts";
import { customMigration, generateMigration } from "./generate.ts";
import { type Ask, valueSlot } from "./questions.ts";

export const help = `Usage: ./task db COMMAND

  generate [NAME]   Write the migration that the schema needs, for SQLite and Postgres
      --rename TABLE=NEW, --rename TABLE.FIELD=NEW   It was renamed: keep its data
      --drop TABLE, --drop TABLE.FIELD               Delete it and its data
      --convert TABLE.FIELD                          Cast its values to its new type
      --fill TABLE.FIELD=VALUE                       Give this value to the rows that have none
      --no-fill TABLE.FIELD                          No row lacks it, or your own SQL will fill it
      --custom                                       Write an empty migration, for your own SQL
  migrate           Apply pending migrations, as starting the app does
  status            List the migrations, and whether each is applied
  check             Fail if the schema and the migrations disagree
  copy URL          Copy the SQLite database, with its history, to an empty Postgres database

These work on the dev database. For another, set APP_ENV or DATABASE_URL.`;

const askInTerminal: Ask = async ({ text, choices }) => {
  const terminal = createInterface(process.stdin, process.stdout);
  const menu = choices.map(({ meaning }, index) => `  ${index + 1}) ${meaning}\n`).join("");
  try {
    for (let prompt = `${text}\n${menu}`; ; prompt = "") {
      const reply = (
        await terminal.question(`${prompt}Which number? (Enter to write nothing) `)
      ).trim();
      if (reply === "") return undefined;
      const flag = choices[Number(reply) - 1]?.flag;
      if (flag?.startsWith("--fill "))
        return `${flag.slice(0, -valueSlot.length)}=${await terminal.question("Value: ")}`;
      if (flag) return flag;
    }
  } catch {
    // Ctrl-C or Ctrl-D, which leave the line open.
    console.log();
    return undefined;
  } finally {
    terminal.close();
  }
};

async function generate(args: string[], { schema }: App, paths: Paths): Promise<void> {
  const list = { type: "string", multiple: true, default: [] as string[] } as const;
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      rename: list,
      drop: list,
      convert: list,
      fill: list,
      "no-fill": list,
      custom: { type: "boolean" },
      name: { type: "string" },
    },
  });
  const name = values.name ?? (positionals.join(" ") || undefined);
  const flags = (["rename", "drop", "convert", "no-fill"] as const).flatMap((flag) =>
    values[flag].map((text) => `--${flag} ${text}`),
  );
  const ask = process.stdin.isTTY && process.stdout.isTTY ? askInTerminal : undefined;
  const report = (line: string): void => console.log(`  ${line}`);
  const written = values.custom
    ? customMigration({ paths }, name)
    : await generateMigration({ schema, paths }, { name, flags, fill: values.fill, ask, report });
  if (!written) return console.log("The migrations already match the schema.");
  const next = values.custom ? "Write its SQL for both engines" : "Review its SQL";
  console.log(
    `Wrote ${relative(paths.root, paths.migrations)}/${written}. ${next}, then run ./task db migrate.`,
  );
}

async function configured(args: string[], app: App): Promise<System> {
  parseArgs({ args });
  // Warnings about mail and the like are beside the point here, but those about the database are not.
  const sys = await useConfig(newSystem({ ...app, env: { ...app.env, LOG_LEVEL: "error" } }));
  sys.log.level = "warn";
  return sys;
}

async function migrate(args: string[], app: App): Promise<void> {
  const sys = await configured(args, app);
  const engine = await openEngine(databaseLocation(sys));
  const applied = await prepareDatabase(engine, sys).finally(engine.close);
  console.log(
    applied.map((name) => `Applied ${name}`).join("\n") || "There are no migrations to apply.",
  );
}

async function status(args: string[], app: App): Promise<void> {
  const sys = await configured(args, app);
  const location = databaseLocation(sys);
  console.log(
    location.engine === "sqlite" ? `SQLite, ${location.file}` : "Postgres, at DATABASE_URL",
  );
  const notes = {
    applied: "",
    pending: "",
    changed: "  edited since",
    unknown: "  not in migrations/",
  };
  for (const { name, state, appliedAt } of await migrationStatus(sys)) {
    const when = appliedAt ? `  ${appliedAt.toISOString().slice(0, 16).replace("T", " ")} UTC` : "";
    console.log(`  ${state.padEnd(8)} ${name}${when}${notes[state]}`);
  }
  try {
    checkMigrations(sys);
  } catch (error) {
    console.log((error as Error).message);
  }
}

function check(args: string[], { schema }: App, paths: Paths): void {
  parseArgs({ args });
  checkMigrations({ schema, paths });
  console.log("The migrations match the schema.");
}

async function copy([url = "", ...rest]: string[], app: App): Promise<void> {
  await copyDatabase(await configured(rest, app), url, (line) => console.log(`  ${line}`));
  console.log(
    "Copied and verified. Set DATABASE_URL to that URL and restart the app. The SQLite file is still there.",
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
