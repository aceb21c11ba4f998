import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { newSystem, useConfig } from "../../start.ts";
import type { FileStorage } from "../../storage/file-storage.ts";
import { filesLocation } from "../../storage/location.ts";
import { openStorage, storageOf } from "../../storage/open-storage.ts";
import type { Paths } from "../../system/paths.ts";
import type { System } from "../../system/system.ts";
import { loadApp } from "../app-loader/load-app.ts";
import { progress } from "../support/terminal.ts";
import { type CopyTally, checkApart, copyAll, removeStray, straysIn } from "./copy.ts";
import { openRecords, otherDatabaseAdvice, type RecordReader } from "./records.ts";

export const help = `Usage: ./task files copy URL [--prune]

Copies every stored file from FILES_URL to URL, a folder or a bucket, and verifies each there.
The app may keep running. Run it again to resume, or to catch up. It never changes the source.

  --prune   Also remove the files at URL that the database has no record of

It works on the dev database and its files. For others, set APP_ENV. On the server, as app:
  APP_ENV=prod current/task files copy 's3://KEY:SECRET@BUCKET?endpoint=HOST'`;

const progressIntervalMs = 5000;

const files = (count: number): string => `${count} ${count === 1 ? "file" : "files"}`;

/** Prints each problem, and now and then how far the copy has come. */
function reporter(total: number): (tally: CopyTally, problem?: string) => void {
  let shownAt = Date.now();
  return ({ copied, present, failed }, problem) => {
    if (problem) console.log(`  ${problem}`);
    if (Date.now() - shownAt < progressIntervalMs) return;
    shownAt = Date.now();
    progress(`  ${copied + present + failed} of ${total}`);
  };
}

async function reportStrays(target: FileStorage, records: RecordReader, prunes: boolean) {
  let count = 0;
  for await (const id of straysIn(target, records)) {
    if (prunes) await removeStray(target, id);
    count++;
  }
  if (count === 0) return;
  console.log(
    prunes
      ? `Removed ${files(count)} that the database has no record of.`
      : `It also holds ${files(count)} that the database has no record of, perhaps erased since ` +
          "an earlier copy.\nIf no other database keeps files there, add --prune to remove them.",
  );
}

function nextSteps({ config, paths }: System, source: FileStorage): string {
  const isBucket = source.name.includes("://");
  const old = isBucket ? "OLD_URL" : source.name.replace(`${paths.root}/`, "");
  const restart = config.APP_ENV === "dev" ? "restart the app" : "run ./task deploy";
  return `
If the app has not switched yet:
  1. Set FILES_URL to the new URL in config/${config.APP_ENV}.secret.env, and ${restart}.
  2. Catch up with what was uploaded meanwhile:
     APP_ENV=${config.APP_ENV} FILES_URL=${old} ./task files copy NEW_URL
Once it has switched and caught up, you can remove ${source.name}, if no other database uses it.`;
}

/** Throws unless every recorded file is then at `url`, whole. */
export async function copyFiles(sys: System, url: string, { prune = false } = {}): Promise<void> {
  const config = { ...sys.config, FILES_URL: url };
  const target = await openStorage(filesLocation({ ...sys, config }, "The URL to copy to"));
  const source = await storageOf(sys);
  await using records = await openRecords(sys);
  await checkApart({ source, target });

  const total = await records.count();
  if (total === 0) {
    const database = `The ${sys.config.APP_ENV} database`;
    console.log(`${database} has no files to copy. If you meant another: ${otherDatabaseAdvice}`);
    return;
  }

  console.log(`Copying ${files(total)} from ${source.name} to ${target.name}`);
  const tally = await copyAll({ source, target }, records, reporter(total)).catch((error) => {
    console.log("The copy has stopped. Run it again to resume.");
    throw error;
  });
  const megabytes = (tally.copiedBytes / 1e6).toFixed(1);
  const present = tally.present > 0 ? ` Verified ${tally.present} that it had already.` : "";
  console.log(`Copied and verified ${files(tally.copied)} (${megabytes} MB).${present}`);
  if (tally.failed > 0) {
    throw new BothyError(
      "E_FILES_COPY",
      `${files(tally.failed)} could not be copied, as listed above. Check FILES_URL, ` +
        "or restore what is missing or damaged from a backup. Then run this again.",
    );
  }
  await reportStrays(target, records, prune);
  console.log(nextSteps(sys, source));
}

function usageError(problem: string): BothyError {
  return new BothyError("E_USAGE", `${problem}\n\n${help}`);
}

export async function run([name = "", ...args]: string[], paths: Paths): Promise<void> {
  if (!name) throw usageError("Name a command.");
  if (name !== "copy") {
    // What was typed may be the URL, with its secret.
    throw usageError(`The only files command is copy.${didYouMean(name, ["copy"])}`);
  }
  const options = { prune: { type: "boolean" } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const [url = ""] = positionals;
  if (positionals.length !== 1 || url.trim() === "") {
    throw usageError("Name one folder or bucket to copy to.");
  }

  await using loaded = await loadApp(paths);
  // Hides the warnings about settings, such as mail's.
  const env = { ...loaded.app.env, LOG_LEVEL: "error" };
  await copyFiles(await useConfig(newSystem({ ...loaded.app, env })), url, values);
}
