import { describe, expect, test } from "vitest";
import { appPids, expectFirewall, losesNothing } from "../checks.ts";
import {
  append,
  asRoot,
  fails,
  git,
  interrupt,
  probeFile,
  read,
  run,
  setVersion,
  start,
  task,
  write,
} from "../developer.ts";
import { hits, liveVersion } from "../visitor.ts";

describe("day to day", () => {
  test("a restart fails no request, and logs --follow and prod-repl carry on to the new process", async () => {
    const following = start(["./task", "logs", "--follow", "--lines", "0"]);
    const before = await appPids();
    await losesNothing(() => task("restart"));
    const pid = await appPids();
    expect(pid).not.toBe(before);
    await expect
      .poll(() => following.output)
      .toMatch(/\d{4}-\d\d-\d\d [\d:]{8} info +Serving https:/);
    await interrupt(following);
    expect(
      await run(["./task", "prod-repl"], {
        input: "[ctx.config.APP_ENV, process.pid as number].join()\n",
      }),
    ).toContain(`prod,${pid}`);
  });

  test("prod-dev is opt-in, puts saves live, outlasts a broken one, and a deploy undoes it", async () => {
    expect(await fails(["./task", "prod-dev"])).toContain("E_PROD_DEV_OFF");
    const watching = start(["./task", "prod-dev"], { env: { PROD_DEV: "true" } });
    await expect.poll(() => watching.output).toContain("Waiting for a save");
    const good = read(probeFile);
    append(probeFile, "const = ;");
    await expect.poll(() => watching.output).toContain("was not deployed");
    expect(await liveVersion()).toBe("six");
    write(probeFile, good);
    setVersion("unsaved");
    const savedAt = Date.now();
    await expect.poll(liveVersion).toBe("unsaved");
    console.log(`A save was live after ${Date.now() - savedAt} ms`);
    await interrupt(watching);
    expect(await task("status")).toMatch(/live +Uncommitted work/);
    expect(await git("diff", "--cached")).toBe("");
    await git("restore", ".");
    await task("deploy");
    expect(await liveVersion()).toBe("six");
    expect(await task("status")).not.toContain("Uncommitted work");
  });

  test("an app that is killed comes back, and status says so", async () => {
    await asRoot(`kill -KILL ${await appPids()}`);
    await expect.poll(liveVersion).toBe("six");
    expect(await task("status")).toMatch(
      /App +healthy.*restarts after a crash: 1.*Certificate +valid until/s,
    );
  });

  test("after a reboot the live release, its data and the firewall are back", async () => {
    const before = await hits();
    await asRoot(
      "touch /run/before-reboot; systemd-run -q --on-active=1 --timer-property=AccuracySec=1ms systemctl reboot",
    );
    await expect
      .poll(() => asRoot("test ! -e /run/before-reboot && echo rebooted"))
      .toBe("rebooted");
    await expect.poll(liveVersion).toBe("six");
    expect(await hits()).toEqual(before);
    expect(await appPids()).toMatch(/^\d+$/);
    await expectFirewall();
  });
});
