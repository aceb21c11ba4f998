import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { losesNothing, secrets } from "../checks.ts";
import { append, asRoot, commit, fails, project, run, task } from "../developer.ts";
import { domain, hits, visit } from "../visitor.ts";

describe("growing", () => {
  test("the app moves to Postgres as the manual says, and then deploys with no failed request", async () => {
    const url = "postgres://app:a-long-passphrase@localhost/app";
    await asRoot(`DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends postgresql
      cd /; runuser -u postgres -- psql -c "create user app password 'a-long-passphrase'" -c "create database app owner app"`);
    const before = await hits();
    await run([
      "ssh",
      "app@server.example.com",
      `sudo systemctl stop app@blue; sudo systemctl stop app@green; APP_ENV=prod current/task db copy ${url}`,
    ]);
    append(secrets, `DATABASE_URL=${url}`);
    await task("deploy");
    expect((await hits()).sort()).toEqual(before.sort());
    expect(await fails(["./task", "backup"])).toContain("E_BACKUP_POSTGRES");
    expect(await fails(["./task", "rollback"])).toContain("E_ROLLBACK_DATABASE");
    await asRoot("systemctl start app-backup");
    // A clone has no secrets, and the server keeps its own.
    rmSync(join(project, secrets));
    await commit("seven");
    await losesNothing(() => task("deploy"));
    expect(await task("status")).toContain("the data is in Postgres");
  });

  test("setup.sh run by hand refuses a bad address, and serves plain HTTP if asked to", async () => {
    expect(await asRoot("! bash /home/app/current/setup.sh 'example.com; x' 2>&1")).toContain(
      "is not an address",
    );
    await asRoot(`bash /home/app/current/setup.sh http://${domain}`);
    await expect
      .poll(async () => (await visit("/probe/version", { plain: true })).body)
      .toContain("seven");
  });

  test("a worker machine runs the app with no web server", async () => {
    await run(["./task", "setup"], { env: { ROLE: "worker" } });
    await task("deploy");
    expect(await task("status")).toMatch(/a worker for.*App +healthy/s);
    expect(await asRoot("ss -Htln")).not.toMatch(/:808[12]/);
  });
});
