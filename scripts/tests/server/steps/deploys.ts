import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { list, losesNothing, repository, stylesheet } from "../checks.ts";
import {
  append,
  asRoot,
  commit,
  edit,
  fails,
  git,
  interrupt,
  probeFile,
  run,
  start,
  task,
} from "../developer.ts";
import { hits, listen, liveVersion, visit } from "../visitor.ts";

describe("deploying and rolling back", () => {
  let newStylesheet: string;

  test("under load, a deploy with a migration fails no request, and open pages carry on", async () => {
    const oldStylesheet = await stylesheet();
    using socket = listen();
    edit(probeFile, "label: z.string() });", "label: z.string(), note: z.string().optional() });");
    append("src/client/style.css", ".second { color: teal; }");
    await task("db", "generate");
    await commit("two");
    const deployed = Promise.withResolvers<string>();
    async function* slowUpload() {
      yield '{"label":';
      // A little at a time, since nginx gives up on a client that is silent.
      while (!(await Promise.race([deployed.promise, sleep(1000)]))) yield " ";
      yield '"slow"}';
    }
    const upload = visit("/probe/hits", { body: slowUpload() });
    await losesNothing(async () => deployed.resolve(await task("deploy")));
    expect(await deployed.promise).toMatch(/snapshot of the database.*Migrations to run.*Live at/s);
    expect((await upload).status).toBe(200);
    expect(socket.heard).toEqual(["one", 1012, "two"]);
    newStylesheet = await stylesheet();
    expect(newStylesheet).not.toBe(oldStylesheet);
    expect((await visit(oldStylesheet)).status).toBe(200);
  });

  test("a rollback stops at a migration; when forced, it keeps every write and the newer assets", async () => {
    expect(await fails(["./task", "rollback"])).toMatch(
      /E_ROLLBACK_MIGRATION.*--force.*\.\/task restore prod\.db\./s,
    );
    expect(await liveVersion()).toBe("two");
    await losesNothing(() => task("rollback", "--force"));
    expect(await liveVersion()).toBe("one");
    expect(await hits()).toContain("slow");
    expect((await visit(newStylesheet)).status).toBe(200);
    expect(await fails(["./task", "rollback"])).toContain("E_NO_RELEASE");
  });

  test("a plain git push deploys, and a rollback skips the release that was rolled back from", async () => {
    await commit("three");
    expect(await git("push", repository, "HEAD:refs/heads/master")).toContain("Live at");
    expect(await liveVersion()).toBe("three");
    expect(await task("rollback", "--force")).toContain("(one)");
    expect(await task("rollback", await git("rev-parse", "--short", "HEAD"))).toContain("(three)");
  });

  test("two deploys at once take turns, and one whose connection drops runs to its end", async () => {
    await commit("four");
    const first = start(["./task", "deploy"]);
    await expect.poll(() => first.output).toContain("Checking features");
    await commit("five");
    const second = start(["git", "push", repository, "HEAD:refs/heads/main"]);
    await expect.poll(() => second.output).toContain("Waiting for another command");
    await interrupt(first);
    expect(await second.code, second.output).toBe(0);
    expect(await liveVersion()).toBe("five");
    await losesNothing(() => task("rollback"));
    expect(await liveVersion()).toBe("four");
  });

  test("a deploy works after ./task upgrade, and the last five releases are kept", async () => {
    await run([
      "sh",
      "-ec",
      `mkdir ../next; tar -xzf vendor/*.tgz -C ../next; echo newer >../next/package/docs/newer.md; tar -czf ../next.tgz -C ../next package`,
    ]);
    await task("upgrade", "../next.tgz");
    await commit("six");
    await losesNothing(() => task("deploy"));
    expect(await asRoot("cat /home/app/current/node_modules/bothy/docs/newer.md")).toBe("newer");
    expect(await list("releases")).toHaveLength(5);
    expect(await task("status")).not.toMatch(/ one$/m);
  });
});
