import { existsSync, readFileSync } from "node:fs";
import { dirname, join, resolve, sep } from "node:path";

/** A project's folders, as absolute paths. */
export interface Paths {
  /** Holds package.json, `config/`, `storage/` and `build/`. */
  root: string;
  /** Holds `src/`, `public/` and `migrations/`. The same as `root`, unless package.json sets `bothy.app`. */
  app: string;
  config: string;
  storage: string;
  build: string;
  public: string;
  migrations: string;
}

function projectAbove(start: string): string | undefined {
  // A script inside node_modules, such as a test runner, belongs to the project that installed it.
  const [outside = start] = start.split(`${sep}node_modules${sep}`);
  for (let dir = outside; dir !== dirname(dir); dir = dirname(dir)) {
    if (existsSync(join(dir, "package.json"))) return dir;
  }
  return undefined;
}

/** Finds the project from the running script, so that the working directory does not matter. */
export function findPaths(givenRoot?: string): Paths {
  const root = resolve(givenRoot ?? projectAbove(resolve(process.argv[1] ?? ".")) ?? ".");
  const manifest = join(root, "package.json");
  const appFolder = existsSync(manifest)
    ? JSON.parse(readFileSync(manifest, "utf8")).bothy?.app
    : undefined;
  const app = join(root, appFolder ?? ".");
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
