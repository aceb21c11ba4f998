import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Finding, rounded } from "./figures.ts";
import { buildTemplate, scratch } from "./sides.ts";

const client = (imports: string, signals: string, api: string): string => `
  import { caller, subscribe } from "bothy/rpc";
  ${imports} { api, signals } from "../shared/api.ts";
  ${signals}, ({ joined }) => ${api}.getUser({ id: joined }).then(console.log));`;

/** Builds some code as a project's src/client/main.ts. */
function gzippedKilobytes(code: string): number {
  const project = mkdtempSync(join(scratch, "client-"));
  buildTemplate(project, code);
  const assets: string[] = JSON.parse(readFileSync(join(project, "build/assets.json"), "utf8"));
  const script = assets.find((path) => path.endsWith(".js"));
  return readFileSync(join(project, "build/public", `${script}.gz`)).length / 1024;
}

/** The template's RPC call and signal, with its contexts imported as values, and as types alone. */
export async function browserSize(): Promise<Finding> {
  const withZod = gzippedKilobytes(client("import", "subscribe(signals", "caller(api)"));
  const without = gzippedKilobytes(
    client(
      "import type",
      'subscribe<typeof signals>("/api/signals"',
      'caller<typeof api>("/api/internal")',
    ),
  );
  return {
    value: withZod,
    lines: [`${rounded(withZod)} KB with zod/mini, and ${rounded(without)} KB without`],
  };
}
