// The table of every command behind `./task`. To add a command:
//
// 1. Write a module that exports `help` and `run`, as `Command` describes. routes.ts is a short one
//    to copy. It is NAME.ts in this folder, or NAME/command.ts if it needs more files. A command
//    that works on the production server goes in server/.
// 2. Add it to `sections` below. main.ts then gives it a line in `./task help`, `--help`, and
//    spelling suggestions.
// 3. Add it to the table of commands in docs/project.md.
import type { Paths } from "../system/paths.ts";

/** What a command's module exports. */
export interface Command {
  /** What `--help` prints. It starts with "Usage: ", and names every option. */
  help: string;
  /**
   * Takes the words after the command's name. Returns the exit code, or nothing for success. To
   * fail with a message, it throws a BothyError.
   */
  run(args: string[], paths: Paths): Promise<unknown>;
}

/** A command's row in {@link sections}. */
export interface CommandListing {
  /** Its line in `./task help`. */
  summary: string;
  /** Imports its module. That waits until the command is run, so that the others stay fast. */
  load(): Promise<Command>;
  /** Whether to refuse a second or unsupported copy of Hono, Drizzle or Zod before it loads. */
  checksVersions?: boolean;
}

/** Every command by the name that is typed, under its heading in `./task help`. */
export const sections: Record<string, Record<string, CommandListing>> = {
  Develop: {
    dev: {
      summary: "Serve the app, and reload it at each save",
      load: () => import("./dev/command.ts"),
      checksVersions: true,
    },
    test: {
      summary: "Run the tests",
      load: () => import("./test/command.ts"),
    },
    lint: {
      summary: "Check style and types",
      load: () => import("./lint.ts"),
    },
    routes: {
      summary: "List the routes",
      load: () => import("./routes.ts"),
    },
    rules: {
      summary: "List the access rules, and the documents that have none",
      load: () => import("./rules.ts"),
    },
    repl: {
      summary: "Attach to the running app",
      load: () => import("./repl/command.ts"),
    },
    run: {
      summary: "Run a script with a ctx",
      load: () => import("./run.ts"),
    },
    gen: {
      summary: "Generate a feature, a document, or pages to edit one",
      load: () => import("./gen/command.ts"),
    },
    db: {
      summary: "Generate and apply migrations, or copy the database",
      load: () => import("./db/command.ts"),
    },
    files: {
      summary: "Copy the stored files to another folder or bucket",
      load: () => import("./files/command.ts"),
    },
    build: {
      summary: "Bundle the app for production",
      load: () => import("./build/command.ts"),
      checksVersions: true,
    },
    start: {
      summary: "Run the production bundle",
      load: () => import("./start.ts"),
    },
  },
  "On the server": {
    setup: {
      summary: "Prepare a bare server",
      load: () => import("./server/setup.ts"),
    },
    deploy: {
      summary: "Put the current commit live",
      load: () => import("./server/deploy.ts"),
    },
    rollback: {
      summary: "Go back to the release before",
      load: () => import("./server/rollback.ts"),
    },
    status: {
      summary: "Show what the server is running",
      load: () => import("./server/status.ts"),
    },
    logs: {
      summary: "Show the app's log",
      load: () => import("./server/logs.ts"),
    },
    restart: {
      summary: "Restart the app with no downtime",
      load: () => import("./server/restart.ts"),
    },
    "prod-repl": {
      summary: "Attach to the running app on the server",
      load: () => import("./server/prod-repl.ts"),
    },
    "prod-dev": {
      summary: "Put each save live on the server",
      load: () => import("./server/prod-dev.ts"),
    },
    backup: {
      summary: "Back up the database, and download the copy",
      load: () => import("./server/backup.ts"),
    },
    restore: {
      summary: "Replace the database with a backup",
      load: () => import("./server/restore.ts"),
    },
    server: {
      summary: "The server's side of these commands",
      load: () => import("./server/remote/command.ts"),
    },
  },
  Projects: {
    new: {
      summary: "Make a new project",
      load: () => import("./new/command.ts"),
    },
    upgrade: {
      summary: "Swap the project's copy of Bothy for another",
      load: () => import("./upgrade/command.ts"),
    },
  },
};
