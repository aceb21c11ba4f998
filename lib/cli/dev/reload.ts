// Brings the running app up to date after a save, by running src/main.ts again. Usually that is a
// reload, which swaps the features and keeps the components' state. A change to a component or to
// the settings takes a restart, in the same process.
import { join, sep } from "node:path";
import { newSystem, reloadSystem, useConfig } from "../../start.ts";
import { runComponents, stopSystem } from "../../system/lifecycle.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, Component, System } from "../../system/system.ts";
import { useServer } from "../../web/server.ts";
import type { Host } from "../app-loader/host.ts";
import type { ModuleLoader } from "../app-loader/module-loader.ts";
import { mainFile } from "../app-loader/vite.ts";
import type { OpenTabs } from "./open-tabs.ts";

/** What an update took, as the terminal words it. */
type ReloadOutcome = "Started" | "Restarted" | "Reloaded";

export interface Reloader {
  /** Brings the running app up to date with these saved files. Throws if the app fails to load. */
  update(files: readonly string[]): Promise<ReloadOutcome>;
  /** Returns the system that is serving: the app, or its stand-in. */
  serving(): System | undefined;
}

/** What has changed since the app last loaded without a fault. */
interface UnappliedEdits {
  files: Set<string>;
  /** Every value that the forgotten modules had exported. */
  staleExports: Set<unknown>;
}

/**
 * src/main.ts runs again at every save, so whatever is made inside it is a new object each time,
 * and that alone proves nothing. A new component or settings schema counts as changed if its text
 * differs, or if the file that it came from was touched.
 */
function needsRestart(
  host: Host,
  paths: Paths,
  app: App,
  components: readonly Component[],
  edits: UnappliedEdits,
): boolean {
  if ([...edits.files].some((file) => file.startsWith(paths.config + sep))) return true;
  if (JSON.stringify(host.app?.env) !== JSON.stringify(app.env)) return true;

  const oldParts = [host.app?.settings, ...host.components];
  const newParts = [app.settings, ...components];
  if (oldParts.length !== newParts.length) return true;

  return oldParts.some((oldPart, index) => {
    const newPart = newParts[index];
    if (oldPart === newPart) return false;
    const isFileTouched = edits.files.has(mainFile(paths)) || edits.staleExports.has(oldPart);
    return isFileTouched || String(oldPart) !== String(newPart);
  });
}

/** Serves nothing but the fault, on the app's port, while the app itself cannot start. */
async function startStandIn(
  paths: Paths,
  tabs: OpenTabs,
  port: number | undefined,
): Promise<System> {
  const env = { LOG_LEVEL: "silent", ROLE: "all", PORT: port?.toString() };
  const emptySystem = (): System => newSystem(tabs.equip({ root: paths.root, features: [], env }));
  const components = [useConfig, useServer];

  return runComponents(emptySystem(), components).catch((error) => {
    if (!["E_CONFIG_SYNTAX", "E_CONFIG_INVALID"].includes(error.code)) throw error;

    // The fault is in the config files, so read them from a folder that does not exist.
    const withoutConfig = { ...paths, config: join(paths.config, "none") };
    return runComponents({ ...emptySystem(), paths: withoutConfig }, components);
  });
}

export function createReloader(
  paths: Paths,
  loader: ModuleLoader,
  host: Host,
  tabs: OpenTabs,
): Reloader {
  const edits: UnappliedEdits = { files: new Set(), staleExports: new Set() };
  let standIn: System | undefined;
  /** The port that the app last served on. */
  let port: number | undefined;

  /** Makes these files, their importers and src/main.ts run again at their next import. */
  function forgetFiles(files: readonly string[]): void {
    const forgotten = loader.forget([...files, mainFile(paths)]);
    forgotten.delete(mainFile(paths));

    for (const file of files) edits.files.add(file);
    for (const exports of forgotten.values()) {
      for (const value of Object.values(exports)) edits.staleExports.add(value);
    }
  }

  async function startAfresh(app: App, components: readonly Component[]): Promise<System> {
    if (standIn) await stopSystem(standIn);
    standIn = undefined;

    const sys = await host.start(app, components);
    port = sys.server?.port;
    return sys;
  }

  async function update(files: readonly string[]): Promise<ReloadOutcome> {
    forgetFiles(files);
    let outcome: ReloadOutcome = "Reloaded";

    /** Runs in the place of `startSystem`. */
    async function start(listedApp: App, components: readonly Component[]): Promise<System> {
      const app = tabs.equip({ root: paths.root, ...listedApp });
      if (!host.sys || needsRestart(host, paths, app, components, edits)) {
        outcome = port === undefined ? "Started" : "Restarted";
        return startAfresh(app, components);
      }

      await reloadSystem(host.sys, app);
      host.app = app;
      host.components = components;
      return host.sys;
    }

    try {
      await loader.runMain(start);
    } catch (error) {
      if (!host.sys) standIn ??= await startStandIn(paths, tabs, port).catch(() => undefined);
      throw error;
    }

    edits.files.clear();
    edits.staleExports.clear();
    return outcome;
  }

  return { update, serving: () => host.sys ?? standIn };
}
