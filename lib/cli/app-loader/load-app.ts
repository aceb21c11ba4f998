// For the commands that read the app and do not serve it: build, routes, rules, run, db and gen.
import { z } from "zod";
import { newSystem, useConfig } from "../../start.ts";
import { newSecret } from "../../system/app-secret.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, Component, System } from "../../system/system.ts";
import { createModuleLoader, type ModuleLoader } from "./module-loader.ts";

/** The two arguments that src/main.ts gave to `startSystem`, with the loader that ran it. */
export interface LoadedApp extends ModuleLoader {
  app: App;
  components: readonly Component[];
}

/** Runs src/main.ts as far as its call of `startSystem`, and starts nothing. */
export async function loadApp(paths: Paths): Promise<LoadedApp> {
  process.env.APP_ENV ||= "dev";
  const loader = await createModuleLoader(paths);
  const loaded = Promise.withResolvers<LoadedApp>();

  const start = (app: App, components: readonly Component[]): Promise<never> => {
    loaded.resolve({ ...loader, app: { root: paths.root, ...app }, components });
    // Code after the call expects a running system, so this promise never lets it run.
    return new Promise(() => {});
  };
  loader.runMain(start).catch(async (error) => {
    await loader[Symbol.asyncDispose]();
    loaded.reject(error);
  });
  return loaded.promise;
}

/**
 * Returns a system with settings and routes and nothing running. The machine may have none of the
 * secrets, so the app's own settings become optional and APP_SECRET is made up.
 */
export async function idleSystem(app: App): Promise<System> {
  const settings = app.settings && z.object(app.settings.shape).partial();
  const env = { ...app.env, APP_SECRET: newSecret(), LOG_LEVEL: "error" };
  return useConfig(newSystem({ ...app, settings, env }));
}
