import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { Engine } from "./engine.ts";

export type Location = { engine: "sqlite"; file: string } | { engine: "postgres"; url: string };

export interface Located {
  config: { APP_ENV: string; DATABASE_URL?: string };
  paths: Pick<Paths, "root" | "storage">;
}

export const isPostgresUrl = (url: string): boolean => /^postgres(ql)?:\/\//.test(url);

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
  const unknown = url === ":memory:" ? url : /^[a-z][\w+]*:\/\//i.exec(url)?.[0];
  if (unknown) {
    throw new BothyError(
      "E_DB_URL",
      `DATABASE_URL must be a file's path or start with postgres://, not ${unknown}`,
    );
  }
  return { engine: "sqlite", file: resolve(paths.root, url.replace(/^file:/, "")) };
}

/** Loads only the driver that is needed. */
export const openEngine = async (location: Location): Promise<Engine> =>
  location.engine === "postgres"
    ? (await import("./postgres/engine.ts")).openPostgres(location.url)
    : (await import("./sqlite/engine.ts")).openSqlite(location.file);
