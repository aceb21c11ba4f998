import { mkdtempDisposableSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { capture } from "./terminal.ts";
import { vendorLibrary } from "./vendor.ts";

test("a git URL is packed where npm refuses those by default, as npm 12 does", async () => {
  vi.stubEnv("npm_config_allow_git", "none");
  onTestFinished(() => void vi.unstubAllEnvs());
  using folder = mkdtempDisposableSync(join(tmpdir(), "bothy-vendor-"));
  writeFileSync(join(folder.path, "package.json"), '{ "name": "bothy", "version": "9.0.0" }');
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  for (const args of [["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "First"]]) {
    await capture("git", [...identity, ...args], folder.path);
  }

  const tarball = await vendorLibrary(`git+file://${folder.path}`, folder.path);
  expect(tarball).toMatch(/^vendor\/bothy-9\.0\.0-/);
});
