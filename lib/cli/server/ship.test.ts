import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { findPaths } from "../../system/paths.ts";
import { headCommit } from "./ship.ts";

function repository(...files) {
  const root = mkdtempSync(join(tmpdir(), "bothy-ship-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const identity = ["-c", "user.name=Tester", "-c", "user.email=tester@example.com"];
  const git = (...args) =>
    execFileSync("git", [...identity, ...args], { cwd: root, encoding: "utf8" }).trim();
  git("init", "--quiet");
  mkdirSync(join(root, "config"));
  for (const file of files) writeFileSync(join(root, file), "");
  git("add", "--force", ".");
  if (files.length > 0) git("commit", "--no-gpg-sign", "--no-verify", "--message", "First");
  return { root, git };
}

test("a detached HEAD can be deployed", async () => {
  const { root, git } = repository("config/prod.env");
  git("checkout", "--quiet", "--detach");
  expect(await headCommit(findPaths(root))).toBe(git("rev-parse", "HEAD"));
});

test("a commit that holds a secrets file is not sent", async () => {
  const { root } = repository("config/prod.secret.env");
  await expect(headCommit(findPaths(root))).rejects.toThrow(
    "git rm --cached config/prod.secret.env",
  );
});

test("a repository with no commit is refused", async () => {
  await expect(headCommit(findPaths(repository().root))).rejects.toMatchObject({
    code: "E_DEPLOY_GIT",
  });
});

test("a project inside a larger repository is refused", async () => {
  const { root } = repository("config/prod.env");
  await expect(headCommit(findPaths(join(root, "config")))).rejects.toThrow(
    "must be the top of its git repository",
  );
});
