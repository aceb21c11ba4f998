import { existsSync, readFileSync } from "node:fs";
import { dirname, join, resolve, sep } from "node:path";

/** A project's folders, as absolute paths. */
export interface Paths {
  /** Holds package.json, `config/`, `storage/` and `build/`. */
  root: string;
  /**
   * Holds `src/`, `public/` and `migrations/`. It is the same as `root`, unless package.json sets
   * `bothy.app`.
   */
  app: string;
  config: string;
  storage: string;
  build: string;
  public: string;
  migrations: string;
}

/** Returns the nearest folder above a script that has a package.json. */
function projectAbove(script: string): string | undefined {
  // A script inside node_modules, such as a test runner, belongs to the project that installed it.
  const [outsideNodeModules = script] = script.split(`${sep}node_modules${sep}`);
  for (let dir = outsideNodeModules; dir !== dirname(dir); dir = dirname(dir)) {
    if (existsSync(join(dir, "package.json"))) return dir;
  }
  return undefined;
}

/** Returns `bothy.app` from a project's package.json, if it is set. */
function appFolderOf(root: string): string | undefined {
  const manifest = join(root, "package.json");
  if (!existsSync(manifest)) return undefined;
  return JSON.parse(readFileSync(manifest, "utf8")).bothy?.app;
}

/**
 * Returns the folders of the project at `knownRoot`. By default the project is found from the
 * running script, so that the working directory does not matter.
 */
export function findPaths(knownRoot?: string): Paths {
  const root = resolve(knownRoot ?? projectAbove(resolve(process.argv[1] ?? ".")) ?? ".");
  const app = join(root, appFolderOf(root) ?? ".");
  return {
    root,
    app,
    config: join(root, "config"),
    storage: join(root, "storage"),
    build: join(root, "build"),
    public: join(app, "public"),
    migrations: join(app, "migrations"),
  };
}
