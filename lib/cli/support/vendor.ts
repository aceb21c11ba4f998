import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import {
  cp,
  mkdir,
  mkdtempDisposable,
  readdir,
  readFile,
  symlink,
  writeFile,
} from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import { type Manifest, readManifest } from "./package.ts";
import { capture } from "./terminal.ts";

/** A folder of the library as it is published. A repository is compiled, without writing anything inside it. */
async function stage(library: string, folder: string): Promise<void> {
  const isSource = existsSync(join(library, "lib"));
  const { scripts, ...manifest } = readManifest(library);
  for (const name of [...(manifest.files ?? []), "README.md", "LICENSE"]) {
    const wanted = existsSync(join(library, name)) && !(isSource && name === "dist");
    if (wanted) await cp(join(library, name), join(folder, name), { recursive: true });
  }
  await writeFile(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  if (!isSource) return;
  // Makes sure that the compiler is installed.
  await capture("sh", [join(library, "task"), "help"], library);
  // Compiled in the copy, so that the source maps hold no path of this machine. npm packs none of these.
  for (const name of ["lib", "tsconfig.json", "tsconfig.build.json"])
    await cp(join(library, name), join(folder, name), { recursive: true });
  await symlink(join(library, "node_modules"), join(folder, "node_modules"));
  // The checkout's own recipe, which may differ from this release's.
  await capture("npm", ["exec", "--offline", "--call", scripts?.prepare ?? ""], folder);
}

/**
 * Packs the library from a folder, a tarball or a git URL into a project's vendor/. Gives the tarball's path in the
 * project. Its name holds a hash, since npm takes a file of the same name for the same package.
 */
export async function vendorLibrary(source: string, project: string): Promise<string> {
  await using scratch = await mkdtempDisposable(join(tmpdir(), "bothy-pack-"));
  const isFolder = existsSync(join(source, "package.json"));
  const notBothy = (name?: string): BothyError =>
    new BothyError("E_NOT_BOTHY", `${source} holds the package ${name}, not bothy.`);
  const staged = join(scratch.path, "package");
  if (isFolder && readManifest(source).name !== "bothy") throw notBothy(readManifest(source).name);
  if (isFolder) await stage(source, staged);
  await capture("npm", ["pack", "--loglevel=error", isFolder ? staged : source], scratch.path);
  const packed = (await readdir(scratch.path)).find((name) => name.endsWith(".tgz")) ?? "";
  const { name, version }: Manifest = JSON.parse(
    await capture("tar", ["-xzOf", packed, "package/package.json"], scratch.path),
  );
  if (name !== "bothy") throw notBothy(name);
  const bytes = await readFile(join(scratch.path, packed));
  const path = `vendor/bothy-${version}-${hash("sha256", bytes).slice(0, 8)}.tgz`;
  await mkdir(join(project, "vendor"), { recursive: true });
  await writeFile(join(project, path), bytes);
  return path;
}
