// How `task` comes by a Node. Each Node here is a script that only tells its version, and npm is
// one that packs such a script.
import { chmodSync, copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { attempt, repository, write } from "./project.ts";

interface Machine {
  installed: string;
  cached?: string;
  /** What npm gives. With none, it fails. */
  offered?: string;
}

function setUp({ installed, cached, offered }: Machine) {
  const folder = mkdtempSync(join(tmpdir(), "bothy-task-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const script = (file: string, text: string): void => {
    write(folder, file, `#!/bin/sh\n${text}\n`);
    chmodSync(join(folder, file), 0o755);
  };
  const node = (version: string): string =>
    `case $1 in -p) echo linux-x64 ;; --print) echo "$0" ;; --version) echo v${version} ;;
      *) echo "${version} runs $2 from $BOTHY_CALLED_FROM" ;; esac`;

  script("bin/node", node(installed));
  if (cached) script("cache/bothy/node-24/bin/node", node(cached));
  script("package/bin/node", node(offered ?? ""));
  script("bin/npm", offered ? `tar -czf node.tgz -C '${folder}' package` : "exit 1");
  return { PATH: `${folder}/bin:/usr/bin:/bin`, XDG_CACHE_HOME: join(folder, "cache") };
}

const refusal = "Bothy needs Node 24.7 or later, and this is v24.3.0.";

test.each<[Machine, number, string]>([
  [{ installed: "24.7.0" }, 0, "v24.7.0\n"],
  [{ installed: "24.10.1", cached: "24.20.0" }, 0, "v24.10.1\n"],
  [{ installed: "25.0.0" }, 0, "v25.0.0\n"],
  [{ installed: "22.22.0", cached: "24.8.0" }, 0, "v24.8.0\n"],
  [{ installed: "24.6.0", offered: "24.20.0" }, 0, "v24.20.0\n"],
  [{ installed: "20.9.0", cached: "24.3.0", offered: "24.20.0" }, 0, "v24.20.0\n"],
  [{ installed: "24.3.0", cached: "24.6.0" }, 1, refusal],
  [{ installed: "24.3.0", offered: "24.6.0" }, 1, refusal],
])("task, with %j, exits with %i and prints %j", async (machine, code, printed) => {
  const result = await attempt(repository, ["./task", "node", "--version"], setUp(machine));
  expect(result).toEqual({ code, output: expect.stringContaining(printed) });
});

test.each<[Machine, number, string]>([
  [{ installed: "24.3.0", offered: "24.20.0" }, 0, "24.20.0 runs routes from /elsewhere"],
  [{ installed: "24.3.0" }, 1, `E_NODE_VERSION  ${refusal}`],
])(
  "the library, started by an earlier task with %j, exits with %i",
  async (machine, code, printed) => {
    const asOldNode = `data:text/javascript,
    Object.defineProperty(process.versions, "node", { value: "24.3.0" });
    Object.defineProperty(process, "version", { value: "v24.3.0" });`;
    const command = [process.execPath, "--import", asOldNode, "bin/bothy.js", "routes"];
    const env = { ...setUp(machine), BOTHY_CALLED_FROM: "/elsewhere" };
    expect(await attempt(repository, command, env)).toEqual({
      code,
      output: expect.stringContaining(printed),
    });
  },
);

test.each([
  ["ETARGET", 0, "24.7.0 runs routes"],
  ["EACCES", 1, "npm error code EACCES"],
])("task, when npm's cache gives %s, exits with %i", async (fault, code, printed) => {
  const env = setUp({ installed: "24.7.0" });
  const folder = dirname(env.XDG_CACHE_HOME);
  const failure = `echo "npm error code ${fault}" >&2; exit 1`;
  write(folder, "bin/npm", `#!/bin/sh\ncase $* in *--prefer-offline*) ${failure} ;; esac\n`);
  write(folder, "node_modules/.keep", "");
  copyFileSync(join(repository, "task"), join(folder, "task"));
  expect(await attempt(folder, ["./task", "routes"], env)).toEqual({
    code,
    output: expect.stringContaining(printed),
  });
});
