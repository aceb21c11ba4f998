// Packs the library into the tarball that a project keeps under vendor/, for `new` and `upgrade`.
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

/** How many hex digits of the tarball's hash go in its name. */
const hashDigits = 8;

/**
 * Fills `folder` with the library as it is published. A repository is compiled in that folder, so
 * that no build output lands in the repository.
 */
async function copyAsPublished(library: string, folder: string): Promise<void> {
  const isSource = existsSync(join(library, "lib"));
  const { scripts, ...manifest } = readManifest(library);
  for (const name of [...(manifest.files ?? []), "README.md", "LICENSE"]) {
    // A repository's own dist/ may be out of date.
    const wanted = existsSync(join(library, name)) && !(isSource && name === "dist");
    if (wanted) await cp(join(library, name), join(folder, name), { recursive: true });
  }
  await writeFile(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  if (!isSource) return;

  // Makes sure that the compiler is installed.
  await capture("sh", [join(library, "task"), "help"], library);

  // Compiled in the copy, so that the source maps hold no path of this machine. npm does not pack
  // what is added here.
  for (const name of ["lib", "tsconfig.json", "tsconfig.build.json"]) {
    await cp(join(library, name), join(folder, name), { recursive: true });
  }
  await symlink(join(library, "node_modules"), join(folder, "node_modules"));
  // The checkout's own recipe, which may differ from this release's.
  await capture("npm", ["exec", "--offline", "--call", scripts?.prepare ?? ""], folder);
}

function checkIsBothy(source: string, { name }: Manifest): void {
  if (name === "bothy") return;
  throw new BothyError("E_NOT_BOTHY", `${source} holds the package ${name}, not bothy.`);
}

/** Packs `source` into the empty folder `scratch`, and returns the tarball's file name. */
async function pack(source: string, scratch: string): Promise<string> {
  let packable = source;
  if (existsSync(join(source, "package.json"))) {
    checkIsBothy(source, readManifest(source));
    packable = join(scratch, "package");
    await copyAsPublished(source, packable);
  }

  // npm 12 refuses git and tarball URLs unless they are allowed, and the user has named this one.
  // An older npm passes over flags that it does not know.
  const flags = ["--allow-git=all", "--allow-remote=all", "--loglevel=error"];
  await capture("npm", ["pack", ...flags, packable], scratch);
  return (await readdir(scratch)).find((name) => name.endsWith(".tgz")) ?? "";
}

/**
 * Packs the library from a folder, a tarball or a git URL into a project's vendor/. Returns the
 * tarball's path in the project. Its name holds a hash, since npm takes a file of the same name for
 * the same package.
 */
export async function vendorLibrary(source: string, project: string): Promise<string> {
  await using scratch = await mkdtempDisposable(join(tmpdir(), "bothy-pack-"));
  const packed = await pack(source, scratch.path);
  const manifest: Manifest = JSON.parse(
    await capture("tar", ["-xzOf", packed, "package/package.json"], scratch.path),
  );
  checkIsBothy(source, manifest);

  const bytes = await readFile(join(scratch.path, packed));
  const path = `vendor/bothy-${manifest.version}-${hash("sha256", bytes).slice(0, hashDigits)}.tgz`;
  await mkdir(join(project, "vendor"), { recursive: true });
  await writeFile(join(project, path), bytes);
  return path;
}
