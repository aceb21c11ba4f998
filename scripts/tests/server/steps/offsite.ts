import { hash, randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { losesNothing, secrets } from "../checks.ts";
import { append, asRoot, git, read, start, task, work } from "../developer.ts";
import { addHit, domain, hits, papers, trust, upload } from "../visitor.ts";

/** The home of the user on the SFTP server that container.sh runs. */
const store = join(work, "store-root/home/keeper");
const copyCount = (): number => readdirSync(join(store, "shop/snapshots")).length;
const storeLogins = (): number => statSync(join(work, "store.log")).size;
/** Joins a round that is under way, and then runs another as the timer would. */
const timerFires = (): Promise<string> =>
  asRoot("systemctl start app-offsite || true; systemctl start app-offsite");

async function addPaper(): Promise<string> {
  const content = randomBytes(300_000);
  expect((await upload([content], content.length)).status).toBe(200);
  return hash("sha256", content);
}

describe("off-site backups", () => {
  test("the timer runs nothing in a release that names no repository, as no older one does", async () => {
    await timerFires();
    expect(await asRoot("systemctl show --value -p ConditionResult app-offsite")).toBe("no");
    expect(await task("status")).toMatch(/Off-site +none/);
  });

  test("a deploy makes the password and the key, and says what the store still needs", async () => {
    append(secrets, "RESTIC_REPOSITORY=sftp://keeper@192.0.2.1:2022/shop");
    const output = await task("deploy");
    expect(output).toMatch(/Live at.*NOT being made.*authorized_keys.*KEEP A COPY/s);
    const [, password = ""] = /^RESTIC_PASSWORD=(.{40,})$/m.exec(read(secrets)) ?? [];
    expect(output).not.toContain(password);

    mkdirSync(join(store, ".ssh"));
    writeFileSync(join(store, ".ssh/authorized_keys"), /^ssh-ed25519 .*/m.exec(output)?.[0] ?? "");
  });

  test("the timer's round copies and checks with no request failing, and then leaves an idle app alone", async () => {
    await losesNothing(() => asRoot("systemctl start app-offsite"));
    await addPaper();
    await addHit("in the last copy");
    await timerFires();
    const before = storeLogins();
    await timerFires();
    expect(storeLogins()).toBe(before);
    const status = await task("status");
    expect(status).toMatch(/Off-site +Newest copy.*No change since.*Weekly check: passed/s);
  });

  test("a lost server is brought back by setup, deploy and restore, and is backed up again", async () => {
    const [hitsBefore, papersBefore, copiesBefore] = [await hits(), await papers(), copyCount()];
    expect(papersBefore.size).toBeGreaterThan(0);
    await asRoot(
      "systemd-run -q --on-active=1 --timer-property=AccuracySec=1ms systemctl poweroff -ff",
    );
    await expect.poll(() => asRoot("id app 2>/dev/null || echo bare")).toBe("bare");
    await asRoot(`echo 127.0.0.1 ${domain} >>/etc/hosts`);
    trust.ca = undefined;
    // The new server keeps its files on another disk.
    append("config/prod.env", "FILES_URL=/mnt/volume/files");
    await git("commit", "--all", "--message", "Keep files on a volume");

    const seconds: Record<string, number> = {};
    async function timed(...args: string[]): Promise<string> {
      const startedAt = Date.now();
      const output = await task(...args);
      seconds[args.join(" ")] = Math.round((Date.now() - startedAt) / 1000);
      return output;
    }
    await timed("setup");
    expect(await timed("deploy")).toMatch(/Live at.*restore --at latest/s);
    await addHit("on the bare server");
    await asRoot("! systemctl start app-offsite");
    expect(copyCount()).toBe(copiesBefore);
    const output = await timed("restore", "--at", "latest");
    const total = Object.values(seconds).reduce((sum, each) => sum + each);
    console.log(`${output}\nThe recovery took ${total} s:`, seconds);

    expect(output).toMatch(/To undo it: \.\/task restore replaced-/);
    expect(await hits()).toEqual(hitsBefore);
    expect(await papers()).toEqual(papersBefore);
    await addPaper();
    await timerFires();
    expect(copyCount()).toBeGreaterThan(copiesBefore);
    expect(await task("status")).toMatch(/Off-site +Newest copy.*Weekly check: passed/s);
  });

  test("a restore that is killed once it has stopped the app leaves the app running", async () => {
    const restore = start(["./task", "restore", "--at", "latest"]);
    await asRoot(`until pid=$(grep -las 'bothy[.]js.server.restore' /proc/[0-9]*/cmdline | cut -d/ -f3); [ -n "$pid" ]; do sleep 0.1; done
      while systemctl is-active --quiet app@blue app@green; do sleep 0.02; done
      kill -KILL $pid`);
    expect(await restore.code).not.toBe(0);
    await expect.poll(hits).toContain("in the last copy");
  });
});
