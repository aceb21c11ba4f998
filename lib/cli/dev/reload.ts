import { join, sep } from "node:path";
import { newSystem, reloadSystem, useConfig } from "../../start.ts";
import { runComponents, stopSystem } from "../../system/lifecycle.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, Component, System } from "../../system/system.ts";
import { useServer } from "../../web/server.ts";
import type { Host } from "../app-loader/host.ts";
import type { Exports, ModuleLoader } from "../app-loader/module-loader.ts";
import { mainFile } from "../app-loader/vite.ts";
import type { DevBrowser } from "./open-tabs.ts";

/** What has changed since the app last loaded without a fault. */
interface Changes {
  files: Set<string>;
  /** The old exports of the modules that were forgotten. */
  exported: Set<unknown>;
}

/**
 * src/main.ts runs again at every save, so whatever is made inside it is new each time and proves nothing. A
 * component or the settings count as changed if their text differs, or if the file that they came from was touched.
 */
function needsRestart(
  host: Host,
  paths: Paths,
  app: App,
  components: readonly Component[],
  changes: Changes,
): boolean {
  const before = [host.app?.settings, ...host.components];
  const after = [app.settings, ...components];
  const differs = (old: unknown, index: number): boolean =>
    old !== after[index] &&
    (changes.files.has(mainFile(paths)) ||
      changes.exported.has(old) ||
      String(old) !== String(after[index]));
  return (
    [...changes.files].some((file) => file.startsWith(paths.config + sep)) ||
    JSON.stringify(host.app?.env) !== JSON.stringify(app.env) ||
    before.length !== after.length ||
    before.some(differs)
  );
}

/** Serves nothing but the fault, on the app's port, while the app itself cannot start. */
async function startStandIn(
  paths: Paths,
  browser: DevBrowser,
  port: number | undefined,
): Promise<System> {
  const env = { LOG_LEVEL: "silent", ROLE: "all", PORT: port?.toString() };
  const sys = (): System => newSystem(browser.equip({ root: paths.root, features: [], env }));
  const withoutConfig = { ...paths, config: join(paths.config, "none") };
  return runComponents(sys(), [useConfig, useServer]).catch((error) => {
    if (!["E_CONFIG_SYNTAX", "E_CONFIG_INVALID"].includes(error.code)) throw error;
    return runComponents({ ...sys(), paths: withoutConfig }, [useConfig, useServer]);
  });
}

export interface Reloader {
  /** Brings the running app up to date with these files. Says what it took, or throws the fault. */
  update(files: readonly string[]): Promise<"Started" | "Restarted" | "Reloaded">;
  /** The system that is serving: the app, or its stand-in. */
  serving(): System | undefined;
}

export function createReloader(
  paths: Paths,
  loader: ModuleLoader,
  host: Host,
  browser: DevBrowser,
): Reloader {
  const changes: Changes = { files: new Set(), exported: new Set() };
  let standIn: System | undefined;
  let port: number | undefined;

  async function update(files: readonly string[]): ReturnType<Reloader["update"]> {
    const forgotten: Map<string, Exports> = loader.forget([...files, mainFile(paths)]);
    forgotten.delete(mainFile(paths));
    for (const file of files) changes.files.add(file);
    for (const value of [...forgotten.values()].flatMap(Object.values)) changes.exported.add(value);
    let outcome: "Started" | "Restarted" | "Reloaded" = "Reloaded";
    try {
      await loader.runMain(async (given, components) => {
        const app = browser.equip({ root: paths.root, ...given });
        if (host.sys && !needsRestart(host, paths, app, components, changes)) {
          await reloadSystem(host.sys, app);
          Object.assign(host, { app, components });
          return host.sys;
        }
        outcome = port === undefined ? "Started" : "Restarted";
        if (standIn) await stopSystem(standIn);
        standIn = undefined;
        const sys = await host.start(app, components);
        port = sys.server?.port;
        return sys;
      });
    } catch (error) {
      if (!host.sys) standIn ??= await startStandIn(paths, browser, port).catch(() => undefined);
      throw error;
    }
    changes.files.clear();
    changes.exported.clear();
    return outcome;
  }

  return { update, serving: () => host.sys ?? standIn };
}
