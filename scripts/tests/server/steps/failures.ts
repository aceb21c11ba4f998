import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { appPids, list, losesNothing, repository, secrets } from "../checks.ts";
import {
  append,
  asRoot,
  commit,
  edit,
  fails,
  git,
  probeFile,
  read,
  task,
  write,
} from "../developer.ts";
import { addHit, hits, listen, liveVersion, visit } from "../visitor.ts";

describe("a deploy that fails leaves the old release serving", () => {
  let idle: ReturnType<typeof listen>;
  let nginxTimeout: Promise<void>;

  async function refused(
    cause: RegExp,
    breakIt: () => unknown,
    command = ["./task", "deploy"],
  ): Promise<void> {
    const before = [await appPids(), await list("releases")];
    await breakIt();
    await commit("broken");
    expect(await fails(command)).toMatch(cause);
    await git("reset", "--hard", "HEAD~");
    expect(await liveVersion()).toBe("one");
    expect([await appPids(), await list("releases")]).toEqual(before);
  }

  test("when the install fails, and then a plain git push fails too", async () => {
    await git("commit", "--all", "--allow-empty", "--message", "Settings");
    idle = listen();
    nginxTimeout = sleep(70_000);
    const loseLibrary = () => edit("package.json", /vendor\/[^"]+/, "vendor/missing.tgz");
    await refused(/missing\.tgz.*was not deployed.*remote rejected/s, loseLibrary, [
      "git",
      "push",
      repository,
      "HEAD:main",
    ]);
  });

  test("when the build fails", () =>
    refused(/probe\.ts.*E_DEPLOY_BUILD.*still live/s, () => append(probeFile, "const = ;")));

  test("when a migration fails, which changes no data", async () => {
    await addHit("kept");
    await refused(/E_MIGRATION_FAILED.*no such table: nowhere.*still live/s, async () => {
      const [folder] = /migrations\/\w+/.exec(await task("db", "generate", "--custom")) ?? [];
      const sql = "delete from hit;\n--> statement-breakpoint\ndelete from nowhere;";
      for (const engine of ["sqlite", "postgres"]) write(`${folder}/${engine}.sql`, sql);
    });
    expect(await hits()).toContain("kept");
  });

  test("when the health check fails, with no request failing meanwhile", () =>
    losesNothing(() =>
      refused(/E_RELEASE_UNHEALTHY.*\/healthz, answered 500/s, () =>
        edit(
          "src/main.ts",
          "useServer]",
          '(sys) => { process.getBuiltinModule("http").createServer((_, reply) => reply.writeHead(500).end()).listen(sys.config.PORT); return sys; }]',
        ),
      ),
    ));

  test("when the secrets are bad, and the server keeps the good ones", async () => {
    const good = read(secrets);
    await refused(/APP_SECRET must have at least/, () => write(secrets, "APP_SECRET=short\n"));
    write(secrets, good);
    expect(await asRoot("cat /home/app/prod.secret.env")).toBe(good.trim());
  });

  test("and a websocket that idled through it all, past nginx's read timeout, gets the next broadcast", async () => {
    using socket = idle;
    await nginxTimeout;
    await visit("/probe/broadcast", { body: "{}" });
    await expect.poll(() => socket.heard).toEqual(["one", "news"]);
  });
});
