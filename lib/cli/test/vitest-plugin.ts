import { extname, join } from "node:path";
import type { Plugin } from "vitest/config";
import type { Paths } from "../../system/paths.ts";
import { keepMainFromStarting } from "../app-loader/take-over-main.ts";
import { jsxConfig, mainFile } from "../app-loader/vite.ts";

declare module "vitest" {
  interface ProvidedContext {
    /** The path of src/main.ts, for worker-setup.ts. */
    bothyMainFile: string;
  }
}

const workerSetup = join(import.meta.dirname, `worker-setup${extname(import.meta.filename)}`);

/** Lets tests use JSX, and import src/main.ts without starting the app. */
export function appUnderTest(paths: Paths): Plugin {
  return {
    name: "bothy:app-under-test",
    enforce: "pre",
    config: jsxConfig,
    configureVitest({ project }) {
      // An app's `globalSetup` runs in this process.
      keepMainFromStarting(mainFile(paths));

      // Tests run in workers. Our setup file goes first, as the app's may import src/main.ts.
      project.provide("bothyMainFile", mainFile(paths));
      const { config } = project;
      config.setupFiles = [...new Set([workerSetup, ...config.setupFiles])];
    },
  };
}
