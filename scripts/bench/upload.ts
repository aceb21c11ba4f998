import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { type Finding, rounded } from "./figures.ts";
import { scratch, serveApp } from "./sides.ts";

const megabytes = 500;
const sampleMs = 10;

/** The first upload of a process, so that the code which it loads is counted too. */
export async function uploadMemory(): Promise<Finding> {
  const path = join(scratch, "video.bin");
  const block = randomBytes(1_000_000);
  for (let count = 0; count < megabytes; count++) appendFileSync(path, block);

  const files = join(scratch, "files");
  const env = { NODE_OPTIONS: "--max-old-space-size=256", FILES_URL: files };
  await using app = await serveApp({ env });
  const before = app.megabytes();
  let peak = before;
  const sampler = setInterval(() => {
    peak = Math.max(peak, app.megabytes());
  }, sampleMs);

  const startedAt = performance.now();
  const args = ["--silent", "--show-error", "--form", `video=@${path}`, `${app.url}/api/videos`];
  const { stdout } = await promisify(execFile)("curl", args).finally(() => {
    clearInterval(sampler);
    for (const made of [path, files]) rmSync(made, { recursive: true, force: true });
  });
  if (JSON.parse(stdout).size !== megabytes * block.length) {
    throw new Error(`The upload was answered with ${stdout}`);
  }

  const seconds = (performance.now() - startedAt) / 1000;
  const lines = [
    `${rounded(before)} MB before, and at most ${rounded(peak)} MB during ${megabytes} MB from curl`,
    `${rounded(megabytes / seconds)} MB a second`,
  ];
  return { value: peak - before, lines };
}
