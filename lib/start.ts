// Joins the library's folders into a system. This is the one file that knows all of their settings
// and built-in routes, so a folder that has either is listed here.
import type { z } from "zod";
import { adminBuiltIn } from "./admin/built-in.ts";
import { adminSettings } from "./admin/settings.ts";
import { watchTraffic } from "./admin/traffic.ts";
import { authBuiltIn } from "./auth/built-in.ts";
import { authSettings } from "./auth/settings.ts";
import { useOffsiteAlarm } from "./backups/watch.ts";
import { listRules } from "./db/rules/rule-book.ts";
import { dbSettings } from "./db/settings.ts";
import { checkBackgroundWork } from "./jobs/check-features.ts";
import { jobsSettings } from "./jobs/settings.ts";
import { withHttp } from "./outbound/http/lazy-client.ts";
import { warnIfNoMailProvider } from "./outbound/mail/choose-provider.ts";
import { outboundSettings } from "./outbound/settings.ts";
import { realtimeBuiltIn } from "./realtime/built-in.ts";
import { filesLocation } from "./storage/location.ts";
import { awsSettings, hasOwnFilesUrl, storageSettings } from "./storage/settings.ts";
import { configure } from "./system/config.ts";
import { exitOnSignal } from "./system/exit-on-signal.ts";
import { checkFeatureKeys, type Feature } from "./system/feature.ts";
import { stopSystem } from "./system/lifecycle.ts";
import { createLogger } from "./system/logger.ts";
import { createMetrics } from "./system/metrics.ts";
import { checkNodeVersion } from "./system/node-version.ts";
import { findPaths } from "./system/paths.ts";
import { disposeParts } from "./system/per-system.ts";
import { serverSettings } from "./system/server-settings.ts";
import { type Config, systemSettings } from "./system/settings.ts";
import { findStartHook } from "./system/start-hook.ts";
import { runGuarded } from "./system/stray-errors.ts";
import type { App, Component, System } from "./system/system.ts";
import { health } from "./web/health.ts";
import { apiDocs } from "./web/openapi/feature.ts";
import { checkFormats } from "./web/response/formats.ts";
import { buildRouteTable } from "./web/routing/route-table.ts";
import { webSettings } from "./web/settings.ts";

/** The schemas of the library's own settings, which `useConfig` checks beside the app's. */
const librarySettings = [
  systemSettings,
  storageSettings,
  awsSettings,
  dbSettings,
  outboundSettings,
  webSettings,
  jobsSettings,
  authSettings,
  adminSettings,
  serverSettings,
];

declare module "./system/settings.ts" {
  interface LibraryConfig
    extends z.output<typeof dbSettings>,
      z.output<typeof outboundSettings>,
      z.output<typeof webSettings>,
      z.output<typeof jobsSettings>,
      z.output<typeof authSettings>,
      z.output<typeof adminSettings> {}
}

/** Returns the features that an app has without listing them. Its settings switch some on. */
const builtInFeatures = (config: Config, app: App): Feature[] => [
  health,
  ...(config.API_DOCS ? [apiDocs(app.swaggerUi)] : []),
  ...authBuiltIn(config),
  ...realtimeBuiltIn(config),
  ...adminBuiltIn(config),
];

/** Adds the components that a running app has without listing them. */
export const withBuiltIn = (components: readonly Component[]): Component[] => [
  ...components,
  useOffsiteAlarm,
];

/** Returns the system as it is before any component has run, with its features checked. */
export function newSystem(app: App): System {
  checkNodeVersion();

  const parts = new Map();
  // The cast covers the keys that components have yet to add, such as `config` and `db`.
  const sys = {
    ...app,
    // Copies, because a reload changes them in place, where every ctx can see it.
    features: [...app.features],
    schema: { ...app.schema },
    paths: findPaths(app.root),
    log: createLogger({ level: "info", json: false, secrets: [] }),
    metrics: createMetrics(),
    parts,
    stop: [() => disposeParts(parts)],
    reload: [],
    settlers: [],
  } as unknown as System;

  checkFeatureKeys(sys);
  listRules(sys);
  checkBackgroundWork(sys);
  checkFormats(sys);
  return { ...sys, routes: buildRouteTable(sys, []) };
}

/**
 * Checks the features, then passes the system through each component in order. If a component
 * fails, those before it are stopped. SIGTERM stops the system and ends the process. A stray
 * rejection is logged. An uncaught exception is logged, and then stops the system and ends the
 * process.
 *
 * @example
 * await startSystem({ schema, features, settings }, [useConfig, useDb, useServer]);
 */
export async function startSystem(app: App, components: readonly Component[]): Promise<System> {
  // A command such as dev or test takes over the call in src/main.ts.
  const hook = findStartHook(startSystem);
  if (hook) return hook.start(app, components) as Promise<System>;

  const started = await runGuarded(newSystem(app), withBuiltIn(components));
  const sys: System = { ...started, stop: [...started.stop, exitOnSignal(() => stopSystem(sys))] };
  return sys;
}

/**
 * Reads and checks the settings. Adds `config`, `log` and `http`, and the routes that the settings
 * switch on.
 */
export const useConfig: Component = (initial) => {
  const sys = configure(initial, librarySettings);
  // A malformed FILES_URL stops the start, and not the first upload.
  if (!hasOwnFilesUrl(sys)) filesLocation(sys);
  watchTraffic(sys);
  const routes = buildRouteTable(sys, builtInFeatures(sys.config, sys));
  warnIfNoMailProvider(sys);
  return withHttp({ ...sys, routes });
};

/**
 * Swaps a running system's features and documents, and keeps its state. If the new features fail
 * their checks, nothing changes.
 */
export async function reloadSystem(sys: System, app: App): Promise<void> {
  const { features, schema } = newSystem(app);
  const routes = buildRouteTable({ ...sys, features }, builtInFeatures(sys.config, app));

  // Changed in place, since every ctx holds these same objects.
  sys.features.splice(0, sys.features.length, ...features);
  sys.routes.splice(0, sys.routes.length, ...routes);
  for (const key of Object.keys(sys.schema)) delete sys.schema[key];
  Object.assign(sys.schema, schema);

  for (const reload of sys.reload) await reload(app);
}
