import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { Engine, EngineOptions } from "./engine.ts";

// From the setting DATABASE_URL to an open engine.

export type Location = { engine: "sqlite"; file: string } | { engine: "postgres"; url: string };

/** The parts of a system that say where its database is. */
export interface Located {
  config: { APP_ENV: string; DATABASE_URL?: string };
  paths: Pick<Paths, "root" | "storage">;
}

export const isPostgresUrl = (url: string): boolean => /^postgres(ql)?:\/\//.test(url);

/** The start of a URL, such as "mysql://". */
const urlScheme = /^[a-z][\w+]*:\/\//i;

/** Where `DATABASE_URL` points. By default, `storage/<APP_ENV>.db`. */
export function databaseLocation({ config, paths }: Located): Location {
  const url = config.DATABASE_URL ?? join(paths.storage, `${config.APP_ENV}.db`);
  if (isPostgresUrl(url)) {
    // pg also takes a user with no host, for a Unix socket.
    if (URL.canParse(url.replace("@/", "@host/"))) return { engine: "postgres", url };
    throw new BothyError(
      "E_DB_URL",
      "DATABASE_URL is not a valid URL. In a password, write # as %23, / as %2F and ? as %3F.",
    );
  }
  if (url.startsWith("file:///")) return { engine: "sqlite", file: fileURLToPath(url) };

  const unsupported = url === ":memory:" ? url : urlScheme.exec(url)?.[0];
  if (unsupported) {
    throw new BothyError(
      "E_DB_URL",
      `DATABASE_URL must be a file's path or start with postgres://, not ${unsupported}`,
    );
  }
  return { engine: "sqlite", file: resolve(paths.root, url.replace(/^file:/, "")) };
}

/** Whether {@link openEngine} would make a new database, which only SQLite does. */
export const wouldBeCreated = (location: Location): boolean =>
  location.engine === "sqlite" && !existsSync(location.file);

/** Two releases then fit a server that allows 22, and leave room for a command. */
const defaultConnections = 10;

/** Opens a database, and loads only the driver that it needs. A command's log is the terminal. */
export async function openEngine(
  location: Location,
  { connections = defaultConnections, log = console }: Partial<EngineOptions> = {},
): Promise<Engine> {
  if (location.engine === "postgres") {
    const { openPostgres } = await import("./postgres/engine.ts");
    return openPostgres(location.url, { connections, log });
  }
  const { openSqlite } = await import("./sqlite/engine.ts");
  return openSqlite(location.file, log);
}
