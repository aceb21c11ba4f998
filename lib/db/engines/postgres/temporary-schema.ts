import { randomBytes } from "node:crypto";
import type { EngineLog } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { openPostgres } from "./engine.ts";

/** The test's own system gives the same warnings. */
const quiet: EngineLog = { info() {}, warn() {}, error() {} };

async function runOnce(url: string, sql: string): Promise<void> {
  const engine = await openPostgres(url, { connections: 4, log: quiet });
  try {
    await engine.reader.run(sql);
  } finally {
    await engine.close();
  }
}

/** Makes an empty schema in the database at `serverUrl`. Returns a URL that leads to the schema. */
export async function temporarySchema(
  serverUrl: string,
): Promise<{ url: string; drop(): Promise<void> }> {
  const name = `bothy_test_${randomBytes(8).toString("hex")}`;
  await runOnce(serverUrl, `create schema ${quote(name)}`);

  const url = new URL(serverUrl);
  const options = url.searchParams.get("options") ?? "";
  url.searchParams.set("options", `${options} -c search_path=${name}`.trim());
  return {
    url: url.href,
    drop: () => runOnce(serverUrl, `drop schema if exists ${quote(name)} cascade`),
  };
}
