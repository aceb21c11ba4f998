import { z } from "zod";
import { newSystem, useConfig } from "../../start.ts";
import { newSecret } from "../../system/app-secret.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, Component, System } from "../../system/system.ts";
import { createLoader, type Loader } from "./module-loader.ts";

export interface LoadedApp extends Loader {
  app: App;
  components: readonly Component[];
}

/** Runs src/main.ts as far as its call of `startSystem`, and starts nothing. */
export async function loadApp(paths: Paths): Promise<LoadedApp> {
  process.env.APP_ENV ||= "dev";
  const loader = await createLoader(paths);
  return new Promise<LoadedApp>((resolve, reject) => {
    const start = (app: App, components: readonly Component[]): Promise<never> => {
      resolve({ ...loader, app: { root: paths.root, ...app }, components });
      // Code after the call expects a running system, so it is never reached.
      return new Promise(() => {});
    };
    loader.runMain(start).catch((error) => loader[Symbol.asyncDispose]().then(() => reject(error)));
  });
}

/** A system with settings and routes and nothing running, on a machine that may have none of the secrets. */
export async function idleSystem(app: App): Promise<System> {
  const settings = app.settings && z.object(app.settings.shape).partial();
  return useConfig(
    newSystem({
      ...app,
      settings,
      env: { ...app.env, APP_SECRET: newSecret(), LOG_LEVEL: "error" },
    }),
  );
}
