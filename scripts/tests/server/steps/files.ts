import { createHash, randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { asRoot, run, start, work } from "../developer.ts";
import { domain, download, origin, address as serverAddress, upload, visit } from "../visitor.ts";

const megabyte = randomBytes(1e6);
const megabytes = (count: number): Buffer[] => Array(count).fill(megabyte);
const digestOf = (chunks: Buffer[]): string =>
  chunks.reduce((digest, chunk) => digest.update(chunk), createHash("sha256")).digest("hex");

/** Sends some megabytes, and the rest only once `resume` resolves. */
async function* pausing(before: number, resume: Promise<unknown>, after: number) {
  yield* megabytes(before);
  await resume;
  yield* megabytes(after);
}

describe("files through nginx", () => {
  let address: string;

  test("an upload far above NGINX_MAX_BODY_MB is stored, and comes back whole", async () => {
    const file = join(work, "large.bin");
    await writeFile(file, megabytes(120));
    // Over HTTP/2, as from a browser.
    const curl = [
      "curl",
      "--silent",
      "--insecure",
      "--http2",
      "--fail-with-body",
      "--noproxy",
      "*",
    ];
    const target = ["--resolve", `${domain}:443:${serverAddress}`, `${origin}/probe/papers`];
    address = JSON.parse(await run([...curl, "--form", `file=@${file}`, ...target]));
    expect(await download(address)).toBe(digestOf(megabytes(120)));
  });

  test("the app turns an upload away before it has been sent", async () => {
    const never = new Promise(() => {});
    const answers = [
      await upload(pausing(1, never, 0), 200e6, "/probe/hits"),
      await upload(megabytes(3000), 3000e6, "/probe/hits"),
    ];
    for (const { status, body } of answers) {
      expect(status).toBe(413);
      expect(body).not.toContain("nginx");
    }
  });

  test("any other body is still limited, even one of unknown length", async () => {
    async function* chunked() {
      yield " ".repeat(2_200_000);
    }
    expect(await visit("/probe/hits", { body: chunked() })).toMatchObject({
      status: 413,
      body: expect.stringContaining("nginx"),
    });
  });

  test("a slow upload and a slow download outlast a restart, and never fill nginx's disk", async () => {
    const resume = Promise.withResolvers<void>();
    const uploaded = upload(pausing(2, resume.promise, 1), 3e6);
    const downloaded = download(address, resume.promise);
    const restart = start(["./task", "restart"]);
    await expect.poll(() => restart.output).toContain("uploads and downloads: 2");
    expect(await asRoot("find /proc/[0-9]*/fd -lname '/var/lib/nginx/*' 2>/dev/null || true")).toBe(
      "",
    );
    // Longer than SHUTDOWN_SECONDS.
    await sleep(3500);
    resume.resolve();
    expect((await uploaded).status).toBe(200);
    expect(await downloaded).toBe(digestOf(megabytes(120)));
    expect(await restart.code).toBe(0);
  });
});
