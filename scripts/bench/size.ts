import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { buildAsset } from "../../lib/cli/build/assets.ts";
import { findPaths } from "../../lib/system/paths.ts";
import { type Finding, rounded } from "./figures.ts";
import { templateFolder } from "./sides.ts";

const client = (imports: string, signals: string, api: string): string => `
  import { caller, subscribe } from "bothy/rpc";
  ${imports} { api, signals } from "../../../src/shared/api.ts";
  ${signals}, ({ joined }) => ${api}.getUser({ id: joined }).then(console.log));`;

/** Builds some code as a project's src/client/main.ts. */
async function gzippedKilobytes(code: string): Promise<number> {
  const project = join(templateFolder(), "client-only");
  mkdirSync(join(project, "src/client"), { recursive: true });
  writeFileSync(join(project, "src/client/main.ts"), code);
  const [script = ""] = await buildAsset(findPaths(project), "main.ts", project, false);
  return gzipSync(readFileSync(join(project, script)), { level: 9 }).length / 1024;
}

/** The template's RPC call and signal, with its contexts imported as values, and as types alone. */
export async function browserSize(): Promise<Finding> {
  const withZod = await gzippedKilobytes(client("import", "subscribe(signals", "caller(api)"));
  const without = await gzippedKilobytes(
    client("import type", 'subscribe<typeof signals>("/api/signals"', 'caller<typeof api>("/api/internal")'),
  );
  return { value: withZod, lines: [`${rounded(withZod)} KB with zod/mini, and ${rounded(without)} KB without`] };
}
