import { existsSync } from "node:fs";
import { useListeners, useQueues, useTasks } from "../jobs/index.ts";
import { BothyError } from "../schema/error.ts";
import { newSystem } from "../start.ts";
import { stopSystem } from "../system/lifecycle.ts";
import type { Paths } from "../system/paths.ts";
import { withoutSecrets } from "../system/secrets.ts";
import { runGuarded } from "../system/stray-errors.ts";
import { useServer } from "../web/server.ts";
import { loadApp } from "./app-loader/load-app.ts";
import { userPath } from "./support/terminal.ts";

export const help = `
Usage: ./task run FILE [ARGUMENTS…]

Calls the file's default export as (ctx, args), with the settings and database of APP_ENV \
(dev unless set):
  export default async (ctx: Ctx, args: string[]) => { … };
The app's components are started, but for the server, listeners, queues and tasks.`;

/** A script must not take requests or background work from an app that is running. */
const skippedComponents = [useServer, useListeners, useQueues, useTasks];

export async function run([typedPath, ...args]: string[], paths: Paths): Promise<void> {
  if (!typedPath) throw new BothyError("E_USAGE", help.trim());
  const file = userPath(typedPath);
  if (!existsSync(file)) throw new BothyError("E_USAGE", `There is no file ${file}.`);

  await using loaded = await loadApp(paths);
  const { default: script } = await loaded.import(file);
  if (typeof script !== "function") {
    throw new BothyError(
      "E_USAGE",
      `${typedPath} must have \`export default async (ctx, args) => { … }\`.`,
    );
  }

  const components = loaded.components.filter(
    (component) => !skippedComponents.includes(component),
  );
  const sys = await runGuarded(newSystem(loaded.app), components);
  try {
    await script(sys, args);
  } catch (error) {
    throw withoutSecrets(sys, error);
  } finally {
    await stopSystem(sys);
  }
}
