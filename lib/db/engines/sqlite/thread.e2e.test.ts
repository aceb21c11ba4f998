import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const urlOf = (path) => new URL(path, import.meta.url).href;

const program = `
  import { exitOnSignal } from "${urlOf("../../../system/exit-on-signal.ts")}";
  import { openSqlite } from "${urlOf("./engine.ts")}";
  const engine = await openSqlite(process.argv[1]);
  exitOnSignal(engine.close);
  process.on("exit", () => console.log("cleaned up"));
  await engine.longReader.all("select 1");
  const endless = "with recursive n as (select 1 union all select 1 from n) select count(*) from n";
  engine.longReader.all(endless);
  setInterval(() => process.kill(process.pid, "SIGINT"), 1200);`;

test("a second signal ends a process whose thread is in an endless query", async () => {
  const root = mkdtempSync(join(tmpdir(), "bothy-thread-test-"));
  const loader = urlOf("../../../../scripts/source-loader.js");
  const args = ["--import", loader, "--input-type=module", "-e", program, join(root, "app.db")];
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] });
  onTestFinished(() => {
    child.kill("SIGKILL");
    rmSync(root, { recursive: true });
  });
  const output = child.stdout.toArray();
  const ending = await once(child, "exit", { signal: AbortSignal.timeout(15_000) });
  expect(ending).toEqual([null, "SIGKILL"]);
  expect((await output).join("")).toBe("cleaned up\n");
});
