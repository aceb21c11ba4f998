import type { Paths } from "../system/paths.ts";

export interface Command {
  /** What `--help` prints. */
  help: string;
  /** Gives the exit code, or nothing for success. */
  run(args: string[], paths: Paths): Promise<unknown>;
}

type Entry = [summary: string, load: () => Promise<Command>];

/** Every command, under its heading in the help. Each is loaded only when it is run. */
export const sections: Record<string, Record<string, Entry>> = {
  Develop: {
    dev: ["Serve the app, and reload it at each save", () => import("./dev/command.ts")],
    test: ["Run the tests", () => import("./test/command.ts")],
    lint: ["Check style and types", () => import("./lint.ts")],
    routes: ["List the routes", () => import("./routes.ts")],
    repl: ["Attach to the running app", () => import("./repl/command.ts")],
    run: ["Run a script with a ctx", () => import("./run.ts")],
    gen: ["Generate a feature, a document, or pages to edit one", () => import("./gen/command.ts")],
    db: ["Generate and apply migrations, or copy the database", () => import("./db/command.ts")],
    build: ["Bundle the app for production", () => import("./build/command.ts")],
    start: ["Run the production bundle", () => import("./start.ts")],
  },
  "On the server": {
    setup: ["Prepare a bare server", () => import("./server/setup.ts")],
    deploy: ["Put the current commit live", () => import("./server/deploy.ts")],
    rollback: ["Go back to the release before", () => import("./server/rollback.ts")],
    status: ["Show what the server is running", () => import("./server/status.ts")],
    logs: ["Show the app's log", () => import("./server/logs.ts")],
    restart: ["Restart the app with no downtime", () => import("./server/restart.ts")],
    "prod-repl": ["Attach to the running app on the server", () => import("./server/prod-repl.ts")],
    "prod-dev": ["Put each save live on the server", () => import("./server/prod-dev.ts")],
    backup: ["Back up the database, and download the copy", () => import("./server/backup.ts")],
    restore: ["Replace the database with a backup", () => import("./server/restore.ts")],
    server: ["The server's side of these commands", () => import("./server/remote/command.ts")],
  },
  Projects: {
    new: ["Make a new project", () => import("./new/command.ts")],
    upgrade: ["Swap the project's copy of Bothy for another", () => import("./upgrade.ts")],
  },
};
