import { adminSettings } from "./admin/settings.ts";
import { authSettings } from "./auth/settings.ts";
import { dbSettings } from "./db/settings.ts";
import { jobsSettings } from "./jobs/settings.ts";
import { outboundSettings } from "./outbound/settings.ts";
import { configure } from "./system/config.ts";
import { checkFeatureKeys } from "./system/feature.ts";
import { createLogger } from "./system/logger.ts";
import { createMetrics } from "./system/metrics.ts";
import { findPaths } from "./system/paths.ts";
import { systemSettings } from "./system/settings.ts";
import { type App, type Component, disposeParts, runComponents, type System } from "./system/system.ts";
import { webSettings } from "./web/settings.ts";

const librarySettings = [
  systemSettings,
  dbSettings,
  outboundSettings,
  webSettings,
  jobsSettings,
  authSettings,
  adminSettings,
];

/** The system before any component has run. */
export function newSystem(app: App): System {
  const parts = new Map();
  // `features` and `schema` are copies because a reload changes them in place, where every ctx can see it.
  const sys = {
    ...app,
    features: [...app.features],
    schema: { ...app.schema },
    paths: findPaths(app.root),
    log: createLogger({ level: "info", json: false, secrets: [] }),
    metrics: createMetrics(),
    parts,
    stop: [() => disposeParts(parts)],
    reload: [],
    settle: [],
  } as unknown as System;
  checkFeatureKeys(sys);
  return sys;
}

/** Checks the features, then passes the system through each component in order. */
export async function startSystem(app: App, components: readonly Component[]): Promise<System> {
  return runComponents(newSystem(app), components);
}

/** Reads and checks the settings. Adds `config`, `log` and `http`. */
export const useConfig: Component = (sys) => configure(sys, librarySettings);
