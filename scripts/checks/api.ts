// Holds the public types against api.txt, so that a change to them is seen in review. `--write`
// accepts a change.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "rolldown";
import { dts } from "rolldown-plugin-dts";
import { report } from "./library-files.ts";
import { compileErrorsIn, publishedTypes } from "./published-types.ts";

const root = join(import.meta.dirname, "../..");
const snapshot = join(root, "api.txt");
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const typeFiles = Object.values<{ types?: string }>(manifest.exports).flatMap(
  ({ types }) => types ?? [],
);

using scratch = publishedTypes();
const input = Object.fromEntries(
  typeFiles.map((file) => [
    file.replace(/^\.\/dist\/|\.d\.ts$/g, "").replace("/", "-"),
    join(scratch.path, file),
  ]),
);
const { output } = await build({
  input,
  cwd: scratch.path,
  external: /^[^./]/,
  plugins: [dts({ dtsOnly: true, generator: "oxc", tsconfig: false })],
  output: { chunkFileNames: "shared-[name].js" },
  logLevel: "silent",
  write: false,
});
const types = output
  .flatMap((file) => (file.type === "chunk" ? `// ===== ${file.fileName}\n${file.code}` : []))
  .sort()
  .join("\n")
  .replace(/^ *\/\*\*[\s\S]*?\*\/\n|^\/\/#(end)?region.*\n/gm, "");

/**
 * The keys of a ctx arrive by declaration merging, so each entry point with a ctx must bring them.
 */
const programOnTestAlone = `
  import { testSystem } from "bothy/test";
  const app = await testSystem({ features: [] });
  console.log(app.log, app.config.BASE_URL, app.db, app.user?.email);`;
writeFileSync(join(scratch.path, "program.ts"), programOnTestAlone);
const errors = compileErrorsIn(scratch.path, ["program.ts"]);
if (errors.length > 0) report(errors);

if (process.argv.includes("--write")) writeFileSync(snapshot, types);
else if (
  spawnSync("diff", ["-u", snapshot, "-"], { input: types, stdio: ["pipe", "inherit", "inherit"] })
    .status !== 0
) {
  console.error(
    "The public types have changed. Programs must keep working; if they do, run ./task lint:api --write",
  );
  process.exitCode = 1;
}
