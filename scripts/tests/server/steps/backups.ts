import { copyFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { appPids, list, losesNothing } from "../checks.ts";
import { asRoot, fails, run, task, work } from "../developer.ts";
import { addHit, hits } from "../visitor.ts";

describe("backups", () => {
  const file = join(work, "Ann's backup.db");

  test("the daily backup keeps only the newest", async () => {
    await asRoot("for day in 1 2 3; do systemctl start app-backup; done");
    expect((await list("backups")).filter((name) => name.startsWith("daily-"))).toHaveLength(2);
  });

  test("a backup taken under load is downloaded, private, and never overwrites a file", async () => {
    await addHit("before the backup");
    await losesNothing(() => task("backup", file));
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(await fails(["./task", "backup", file])).toContain("E_BACKUP_FILE");
  });

  test("a damaged or missing file is refused before the app is touched", async () => {
    const before = await appPids();
    writeFileSync(join(work, "cut.db"), readFileSync(file).subarray(0, 20_000));
    expect(await fails(["./task", "restore", "../cut.db"])).toContain("E_DB_CORRUPT");
    expect(await fails(["./task", "restore", "no such; file"])).toMatch(
      /E_BACKUP_FILE.*"no such; file"/,
    );
    expect(await appPids()).toBe(before);
  });

  test("a restore brings back the backup, and keeps what it replaces", async () => {
    await addHit("after the backup");
    const [, replaced = ""] =
      /To undo it: \.\/task restore (\S+)/.exec(await task("restore", file)) ?? [];
    expect(await hits()).toContain("before the backup");
    expect(await hits()).not.toContain("after the backup");
    await task("restore", replaced);
    expect(await hits()).toContain("after the backup");
  });

  test("a backup with which the app cannot start is taken out again", async () => {
    copyFileSync(file, join(work, "other.db"));
    await run([
      "node",
      "-e",
      `require("better-sqlite3")("../other.db").exec("update _bothy_migrations set checksum = 'x'")`,
    ]);
    expect(await fails(["./task", "restore", "../other.db"])).toContain("E_MIGRATION_CHANGED");
    expect(await hits()).toContain("after the backup");
  });

  test("a database that is ruined can be restored", async () => {
    await asRoot("systemctl stop app@blue app@green; echo ruined >/home/app/storage/prod.db");
    expect(await fails(["./task", "status"])).toContain("NOT RUNNING");
    await task("restore", file);
    expect(await hits()).toContain("before the backup");
  });
});
