import { existsSync, mkdirSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs, styleText } from "node:util";
import { exitOnSignal } from "../../system/exit-on-signal.ts";
import type { Paths } from "../../system/paths.ts";
import { createHost } from "../app-loader/host.ts";
import { createModuleLoader } from "../app-loader/module-loader.ts";
import type { AssetEntry } from "../build/assets.ts";
import { writeSecretFile } from "../support/secret-file.ts";
import { describeError } from "../support/terminal.ts";
import { devAssets } from "./asset-builder.ts";
import { devBrowser } from "./open-tabs.ts";
import { backgroundChecks } from "./checks.ts";
import { createReloader } from "./reload.ts";
import { watchFolders } from "./watch.ts";

export const help = `
Usage: ./task dev [--no-checks]

Serves the app on localhost:8080, or on PORT. Each save takes effect in the running process and in open tabs.
  --no-checks  Do not run the type check and the affected tests after a save`;

/** Lets the page that a save reloads be served before the bundler takes a core. */
const assetDelayMs = 60;

const say = (line: string): void =>
  console.log(
    `${styleText("gray", new Date().toTimeString().slice(0, 8))} ${styleText("cyan", "dev  ")} ${line}`,
  );

/** Runs `work` for one batch at a time. Items that come meanwhile make up the next batch. */
function inBatches<T>(work: (items: T[]) => Promise<void>): (items: T[]) => Promise<void> {
  let next: Set<T> | undefined;
  let done = Promise.resolve();
  return (items) => {
    if (!next) {
      const batch = new Set<T>();
      next = batch;
      done = done.then(() => {
        next = undefined;
        return work([...batch]);
      });
    }
    for (const item of items) next.add(item);
    return done;
  };
}

export async function run(args: string[], paths: Paths): Promise<void> {
  const { values } = parseArgs({ args, options: { "no-checks": { type: "boolean" } } });
  process.env.APP_ENV ||= "dev";
  // Kept in a file, so that a sign-in outlives a restart.
  if (!existsSync(join(paths.config, "dev.secret.env"))) writeSecretFile(paths.config, "dev");
  const assets = devAssets(paths);
  const browser = devBrowser(assets);
  const loader = await createModuleLoader(paths);
  const host = createHost(loader.modules);
  const reloader = createReloader(paths, loader, host, browser);
  const check = values["no-checks"] ? undefined : backgroundChecks(paths, assets.folder, say);
  exitOnSignal(host.stop);
  // With the terminal gone, reporting that as an exception would only raise it again.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => process.exit(1));
  // Production would exit and be restarted. Here the next save is the cure.
  process.on("uncaughtException", (error) => console.error(describeError(error)));

  /** Runs one kind of work, and keeps its fault for pages to show until it next succeeds. */
  async function attempt(
    kind: string,
    work: () => Promise<"page" | "style" | undefined>,
  ): Promise<void> {
    try {
      const changed = await work();
      const refresh = browser.faults.delete(kind) ? "page" : changed;
      if (refresh) browser.refresh(reloader.serving(), refresh);
    } catch (error) {
      if (String(browser.faults.get(kind)) !== String(error)) console.error(describeError(error));
      browser.faults.set(kind, error);
      browser.refresh(reloader.serving(), "page");
    }
  }

  const bundle = inBatches<AssetEntry>(async (entries) => {
    await sleep(assetDelayMs);
    for (const entry of entries) {
      await attempt(entry, async () =>
        (await assets.rebuild(entry)) ? (entry === "style.css" ? "style" : "page") : undefined,
      );
    }
  });
  const update = inBatches<string>((files) =>
    attempt("app", async () => {
      const startedAt = performance.now();
      const outcome = await reloader.update(files);
      const names = files.slice(0, 3).map((file) => relative(paths.root, file));
      if (outcome !== "Started")
        say(
          `${outcome} ${names.join(", ")}${files.length > 3 ? "…" : ""} in ${Math.round(performance.now() - startedAt)} ms`,
        );
      return "page";
    }),
  );

  // The first page must have its styles, so the app starts once they are built.
  const ready = bundle(["style.css", "main.ts"]);
  const src = join(paths.app, "src");
  const under = (folder: string) => (file: string) => file.startsWith(folder + sep);
  mkdirSync(paths.migrations, { recursive: true });
  watchFolders([src, paths.config, paths.public, paths.migrations], (files) => {
    const [isClient, isShared] = [under(join(src, "client")), under(join(src, "shared"))];
    const source = files.filter(under(src));
    const code = files.filter(
      (file) => !isClient(file) && !under(paths.public)(file) && !/\.test\.\w+$/.test(file),
    );
    if (code.length > 0) void ready.then(() => update(code));
    else if (files.some(under(paths.public))) browser.refresh(reloader.serving(), "page");
    if (source.length === 0) return;
    // Any source file may use a new Tailwind class.
    void bundle(
      source.some((file) => isClient(file) || isShared(file))
        ? ["style.css", "main.ts"]
        : ["style.css"],
    );
    check?.(source);
  });
  await ready;
  await update([]);
  if (!reloader.serving()) process.exit(1);
}
