import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { findPaths } from "../../system/paths.ts";
import { addOffsiteSecrets, settlePassword } from "./offsite-secrets.ts";
import { secretsFile } from "./prod-config.ts";
import { resticSettings } from "./restic-settings.ts";

const named = "APP_SECRET=é\nRESTIC_REPOSITORY=s3:example.com/shop";

function projectWith(secrets: string | Buffer, onServer = {}) {
  const paths = findPaths(mkdtempSync(join(tmpdir(), "bothy-secrets-")));
  onTestFinished(() => rmSync(paths.root, { recursive: true }));
  mkdirSync(paths.config);
  writeFileSync(secretsFile(paths), secrets);
  return {
    add: () => addOffsiteSecrets(paths, async () => new Map(Object.entries(onServer))),
    settings: () => resticSettings(paths),
    text: () => readFileSync(secretsFile(paths), "utf8"),
  };
}

test.each([
  ["no line for it", named],
  ["an empty one", `RESTIC_PASSWORD=\n${named}\n`],
  ["UTF-16", Buffer.from(`\ufeff${named}`, "utf16le")],
])("a password is made once, in a file with %s, and is never shown", async (_, secrets) => {
  const { add, settings, text } = projectWith(secrets);
  const message = settlePassword(await add(), "untried");
  const { RESTIC_PASSWORD } = settings();
  expect(RESTIC_PASSWORD).toMatch(/^[\w-]{43}$/);
  expect(text()).toContain(`${named}\n`);
  expect(message).toMatch(/KEEP A COPY.*\nIf the repository exists already/);
  expect(message).not.toContain(RESTIC_PASSWORD);
  expect(await add()).toBeUndefined();
});

test("a repository in the shell's environment is not the app's", async () => {
  vi.stubEnv("RESTIC_REPOSITORY", "/home/ann/photos");
  onTestFinished(() => void vi.unstubAllEnvs());
  const { add, text } = projectWith("APP_SECRET=x\n");
  expect(await add()).toBeUndefined();
  expect(text()).toBe("APP_SECRET=x\n");
});

test("the password and the key that the server has are taken over, not replaced", async () => {
  const onServer = { RESTIC_PASSWORD: ' a "b" \\n #c', BACKUP_SSH_KEY: "one\ntwo\n" };
  const { add, settings } = projectWith("RESTIC_REPOSITORY=sftp:store:shop", onServer);
  await add();
  expect(settings()).toMatchObject(onServer);
});

test("a made password that an existing repository refuses is taken out again", async () => {
  const { add, text } = projectWith(named);
  expect(settlePassword(await add(), "refused")).toMatch(
    /^The repository exists already(?!.*KEEP)/,
  );
  expect(text()).toBe(named);
});
