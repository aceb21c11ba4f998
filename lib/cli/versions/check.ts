// Finds second and unsupported copies of the packages in shared-packages.ts. It runs before dev and
// build load the library, which a wrong version may break, so it imports none of those packages.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { libraryRoot, readManifest } from "../support/package.ts";
import { describeError } from "../support/terminal.ts";
import { supportedVersions } from "./shared-packages.ts";

/** One package of shared-packages.ts, and the real paths of the copies that get imported. */
interface PackageCopies {
  name: string;
  supported: string;
  ofApp: string | undefined;
  ofLibrary: string | undefined;
}

/** The entries of package-lock.json, by their folder in the project. */
type LockedPackages = Record<string, { dev?: boolean; devOptional?: boolean }>;

/** As in `./task`, no install script runs: npm would try to compile better-sqlite3. */
const npmInstall = "npm install --ignore-scripts";

/** Returns the copy that an import in `folder` gets, looking upwards as Node does. */
function resolveCopy(name: string, folder: string): string | undefined {
  const copy = join(folder, "node_modules", name);
  if (existsSync(join(copy, "package.json"))) return realpathSync(copy);
  return dirname(folder) === folder ? undefined : resolveCopy(name, dirname(folder));
}

function describeCopy(root: string, importer: string, copy: string): string {
  return `  ${importer} gets ${readManifest(copy).version} from ${relative(root, copy)}`;
}

/** Returns the keys in package.json that force a version on the library, for `npm pkg delete`. */
function overrideKeys(root: string, name: string): string[] {
  const { overrides = {} } = readManifest(root);
  const keys: string[] = [];
  // "$hono" means the project's own version of hono, which the mend puts right.
  const forces = (version: unknown): boolean => version !== undefined && version !== `$${name}`;
  if (forces(overrides[name])) keys.push(`overrides.${name}`);
  if (typeof overrides.bothy === "object" && forces(overrides.bothy[name])) {
    keys.push(`overrides.bothy.${name}`);
  }
  return keys;
}

function isFaulty({ supported, ofApp, ofLibrary }: PackageCopies): boolean {
  const copies = [...new Set([ofApp, ofLibrary])].filter((copy) => copy !== undefined);
  return copies.length > 1 || copies.some((copy) => readManifest(copy).version !== supported);
}

/** Whether the app's copy is the right one already, so that an install would leave the other be. */
function hasTwinCopies({ supported, ofApp, ofLibrary }: PackageCopies): boolean {
  return ofApp !== undefined && ofApp !== ofLibrary && readManifest(ofApp).version === supported;
}

function faultError(root: string, faults: PackageCopies[]): BothyError {
  const lines: string[] = [];
  for (const { name, supported, ofApp, ofLibrary } of faults) {
    lines.push(`The app and Bothy must share one copy of ${name}, at version ${supported}.`);
    if (ofApp) lines.push(describeCopy(root, "The app", ofApp));
    if (ofLibrary) lines.push(describeCopy(root, "Bothy", ofLibrary));
  }

  const steps: string[] = [];
  const overrides = faults.flatMap(({ name }) => overrideKeys(root, name));
  if (overrides.length > 0) steps.push(`npm pkg delete ${overrides.join(" ")}`);
  const wanted = faults.map(({ name, supported }) => `${name}@${supported}`);
  steps.push(`${npmInstall} --save-exact ${wanted.join(" ")}`);
  if (faults.some(hasTwinCopies)) steps.push("npm dedupe --ignore-scripts");

  lines.push("To mend it, run this in the project's folder:", `  ${steps.join(" && ")}`);
  return new BothyError("E_PACKAGE_VERSION", lines.join("\n"));
}

function readLockedPackages(root: string): LockedPackages {
  try {
    return JSON.parse(readFileSync(join(root, "package-lock.json"), "utf8")).packages ?? {};
  } catch {
    // The lockfile serves only for warnings, so a missing or broken one must not stop the command.
    return {};
  }
}

/** Asks the lockfile, which is far quicker than a walk through node_modules. */
function productionFolders(root: string): string[] {
  return Object.entries(readLockedPackages(root))
    .filter(([, { dev, devOptional }]) => !dev && !devOptional)
    .map(([folder]) => folder);
}

/** Returns the package that holds a copy: "@x/y" for "node_modules/@x/y/node_modules/zod". */
function holderOf(folder: string, name: string): string | undefined {
  if (!folder.endsWith(`/node_modules/${name}`)) return undefined;
  const [holder] = folder.split(/(?:^|\/)node_modules\//).slice(-2);
  return holder;
}

/** Warns of each copy that a production dependency of the app keeps for itself. */
function warnOfNestedCopies(root: string, packages: PackageCopies[]): void {
  for (const folder of productionFolders(root)) {
    for (const { name, supported, ofLibrary } of packages) {
      const holder = holderOf(folder, name);
      const copy = join(root, folder);
      if (!holder || !ofLibrary || !existsSync(copy) || realpathSync(copy) === ofLibrary) continue;

      const override = `npm pkg set 'overrides[${holder}].${name}=${supported}'`;
      const lines = [
        `Warning: ${holder} has a second copy of ${name}. Bothy may not recognise what it makes.`,
        describeCopy(root, holder, copy),
        describeCopy(root, "Bothy", ofLibrary),
        `If ${holder} works with ${name} ${supported}, run this in the project's folder:`,
        `  ${override} && npm update --ignore-scripts ${name}`,
      ];
      console.warn(describeError(new BothyError("E_PACKAGE_VERSION", lines.join("\n"))));
    }
  }
}

/**
 * Fails where the app and the library import different copies of a shared package, or a version
 * that is not supported. A copy inside another production dependency gets only a warning.
 */
export function checkPackageVersions(paths: Paths, library = libraryRoot): void {
  const packages = [...supportedVersions(library)].map(([name, supported]) => ({
    name,
    supported,
    ofApp: resolveCopy(name, paths.app),
    ofLibrary: resolveCopy(name, library),
  }));

  const faults = packages.filter(isFaulty);
  if (faults.length > 0) throw faultError(paths.root, faults);
  warnOfNestedCopies(paths.root, packages);
}
