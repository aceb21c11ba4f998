// Joins the parts of dev. watch.ts reports each save. reload.ts then updates the running app,
// asset-builder.ts the browser's bundles, and open-tabs.ts the browsers. checks.ts comes last.
import { existsSync, mkdirSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs, styleText } from "node:util";
import {
  closedStreamAdvice,
  isClosedStreamError,
  reportClosedStream,
} from "../../system/closed-stream-errors.ts";
import { exitOnSignal } from "../../system/exit-on-signal.ts";
import type { Paths } from "../../system/paths.ts";
import { maskText } from "../../system/secrets.ts";
import { divertedErrors } from "../../system/stray-errors.ts";
import { createHost, type Host } from "../app-loader/host.ts";
import { createModuleLoader } from "../app-loader/module-loader.ts";
import type { AssetEntry } from "../build/assets.ts";
import { writeSecretFile } from "../support/secret-file.ts";
import { describeError } from "../support/terminal.ts";
import { devAssets } from "./asset-builder.ts";
import { backgroundChecks } from "./checks.ts";
import { inBatches } from "./in-batches.ts";
import { createOpenTabs, type TabRefresh } from "./open-tabs.ts";
import { createReloader } from "./reload.ts";
import { watchFolders } from "./watch.ts";

export const help = `
Usage: ./task dev [--no-checks]

Serves the app on localhost:8080, or on PORT. Each save takes effect in the running process \
and in open tabs.
  --no-checks  Do not run the type check and the affected tests after a save`;

/** Lets the page that a save reloads be served before the bundler takes a core. */
const assetDelayMs = 60;

/** How many of the saved files a line in the terminal names. */
const filesToName = 3;

const testFile = /\.test\.\w+$/;

/** Prints a line in the style of the app's own log. */
function say(line: string): void {
  const time = new Date().toTimeString().slice(0, "hh:mm:ss".length);
  console.log(`${styleText("gray", time)} ${styleText("cyan", "dev  ")} ${line}`);
}

function nameFiles(paths: Paths, files: string[]): string {
  const names = files.slice(0, filesToName).map((file) => relative(paths.root, file));
  return `${names.join(", ")}${files.length > filesToName ? "…" : ""}`;
}

/** What a batch of saved files touches. */
interface SavedFiles {
  /** Whatever the running app may depend on: its modules, settings and migrations. */
  serverFiles: string[];
  /** Everything under src/. */
  sourceFiles: string[];
  hasBrowserCode: boolean;
  hasPublicFile: boolean;
}

function classifySaved(paths: Paths, files: string[]): SavedFiles {
  const isUnder = (folder: string) => (file: string) => file.startsWith(folder + sep);
  const isClient = isUnder(join(paths.app, "src/client"));
  const isShared = isUnder(join(paths.app, "src/shared"));
  const isPublic = isUnder(paths.public);
  return {
    serverFiles: files.filter((file) => !isClient(file) && !isPublic(file) && !testFile.test(file)),
    sourceFiles: files.filter(isUnder(join(paths.app, "src"))),
    hasBrowserCode: files.some((file) => isClient(file) || isShared(file)),
    hasPublicFile: files.some(isPublic),
  };
}

function surviveUncaughtErrors(host: Host): void {
  // With the terminal gone, reporting a failed write as an exception would only raise it again.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => process.exit(1));
  // Production would exit and be restarted. Here the next save is the cure.
  process.on("uncaughtException", (error) => {
    const printAtRepl = divertedErrors.getStore();
    if (printAtRepl) {
      printAtRepl(error);
      return;
    }
    const text = describeError(error);
    const masked = host.sys ? maskText(host.sys, text) : text;
    if (!isClosedStreamError(error)) console.error(masked);
    else reportClosedStream(() => console.error(`${closedStreamAdvice}.\n${masked}`));
  });
}

export async function run(args: string[], paths: Paths): Promise<void> {
  const { values } = parseArgs({ args, options: { "no-checks": { type: "boolean" } } });
  process.env.APP_ENV ||= "dev";
  // The secret is kept in a file, so that a sign-in outlives a restart.
  if (!existsSync(join(paths.config, "dev.secret.env"))) writeSecretFile(paths.config, "dev");

  const assets = devAssets(paths);
  const tabs = createOpenTabs(assets);
  const loader = await createModuleLoader(paths);
  const host = createHost(loader.modules);
  host.importFile = loader.import;
  const reloader = createReloader(paths, loader, host, tabs);
  const checkSoon = values["no-checks"] ? undefined : backgroundChecks(paths, assets.folder, say);
  exitOnSignal(host.stop);
  surviveUncaughtErrors(host);

  const refreshTabs = (what: TabRefresh): void => tabs.refresh(reloader.serving(), what);

  /**
   * Runs `work`, which returns what tabs must fetch again. If it fails, pages show the error until
   * work of the same kind succeeds.
   */
  async function attempt(kind: string, work: () => Promise<TabRefresh | undefined>): Promise<void> {
    try {
      const changed = await work();
      const wasFailing = tabs.faults.delete(kind);
      if (wasFailing) refreshTabs("page");
      else if (changed) refreshTabs(changed);
    } catch (error) {
      const isNewError = String(tabs.faults.get(kind)) !== String(error);
      if (isNewError) console.error(describeError(error));
      tabs.faults.set(kind, error);
      refreshTabs("page");
    }
  }

  const bundle = inBatches<AssetEntry>(async (entries) => {
    await sleep(assetDelayMs);
    for (const entry of entries) {
      const refresh = entry === "style.css" ? "style" : "page";
      await attempt(entry, async () => ((await assets.rebuild(entry)) ? refresh : undefined));
    }
  });

  const updateApp = inBatches<string>((files) =>
    attempt("app", async () => {
      const startedAt = performance.now();
      const outcome = await reloader.update(files);
      const tookMs = Math.round(performance.now() - startedAt);
      if (outcome !== "Started") say(`${outcome} ${nameFiles(paths, files)} in ${tookMs} ms`);
      return "page";
    }),
  );

  // The first page must have its styles, so the app starts once they are built.
  const firstBundle = bundle(["style.css", "main.ts"]);

  function onSave(files: string[]): void {
    const saved = classifySaved(paths, files);
    if (saved.serverFiles.length > 0) void firstBundle.then(() => updateApp(saved.serverFiles));
    else if (saved.hasPublicFile) refreshTabs("page");
    if (saved.sourceFiles.length === 0) return;

    // Any source file may use a new Tailwind class.
    void bundle(saved.hasBrowserCode ? ["style.css", "main.ts"] : ["style.css"]);
    checkSoon?.(saved.sourceFiles);
  }

  // Made now, so that the first migration is seen too.
  mkdirSync(paths.migrations, { recursive: true });
  watchFolders([join(paths.app, "src"), paths.config, paths.public, paths.migrations], onSave);

  await firstBundle;
  await updateApp([]);
  // Not even the page that shows the error could be served, as when the port is taken.
  if (!reloader.serving()) process.exit(1);
}
