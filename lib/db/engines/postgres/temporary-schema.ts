import { randomBytes } from "node:crypto";
import type { Engine, EngineLog } from "../engine.ts";
import { hasCode } from "../errors.ts";
import { quote } from "../sql-text.ts";
import { openPostgres } from "./engine.ts";

/** The test's own system gives the same warnings. */
const quiet: EngineLog = { info() {}, warn() {}, error() {} };

// A new connection costs the server more than most tests do, so one serves tests that follow each
// other. It is soon closed, since a test may go on to drop the database.
const lingerMs = 1000;
const lingering = new Map<string, { engine: Engine; timer: NodeJS.Timeout }>();

function take(url: string): Engine | undefined {
  const kept = lingering.get(url);
  lingering.delete(url);
  clearTimeout(kept?.timer);
  return kept?.engine;
}

function keep(url: string, engine: Engine): void {
  void take(url)?.close();
  const timer = setTimeout(() => take(url)?.close(), lingerMs).unref();
  lingering.set(url, { engine, timer });
}

/** `sql` must be safe to run twice. */
async function runOn(url: string, sql: string): Promise<void> {
  const kept = take(url);
  const engine = kept ?? (await openPostgres(url, { connections: 4, log: quiet }));
  try {
    await engine.reader.run(sql);
    keep(url, engine);
  } catch (error) {
    await engine.close();
    // The test may have just ended the server's connections.
    if (!kept || !hasCode(error, "E_DB_UNAVAILABLE")) throw error;
    await runOn(url, sql);
  }
}

/** Makes an empty schema in the database at `serverUrl`. Returns a URL that leads to the schema. */
export async function temporarySchema(
  serverUrl: string,
): Promise<{ url: string; drop(): Promise<void> }> {
  const name = `bothy_test_${randomBytes(8).toString("hex")}`;
  await runOn(serverUrl, `create schema if not exists ${quote(name)}`);

  const url = new URL(serverUrl);
  // Where a pooler takes no `options`, connector.ts applies them itself.
  const options = url.searchParams.get("options") ?? "";
  url.searchParams.set("options", `${options} -c search_path=${name}`.trim());
  return {
    url: url.href,
    drop: () => runOn(serverUrl, `drop schema if exists ${quote(name)} cascade`),
  };
}
