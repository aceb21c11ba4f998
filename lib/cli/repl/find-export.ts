// The REPL's `find`.
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { AppModules } from "./protocol.ts";

/** As in "./src/". */
const sourcePrefix = /^(\.\/)?(src\/)?/;
/** The ".tsx" in "feat/app.tsx" or in "feat/app.tsx.default". */
const fileExtension = /\.[jt]sx?(?=\.|$)/;
/** Splits "feat/app.default" at its last dot. */
const moduleAndExport = /^(.*)\.([^./]+)$/;

function notFoundError(what: string, name: string, candidates: string[]): BothyError {
  const containingName = candidates.filter((candidate) =>
    candidate.toLowerCase().includes(name.toLowerCase()),
  );
  const toTry = containingName.length > 0 ? containingName : candidates;
  const hint = didYouMean(name, candidates) || ` Try ${toTry.join(", ")}.`;
  return new BothyError("E_REPL", `There is no ${what}.${hint}`);
}

/** One of the app's exports. */
interface AppExport {
  module: string;
  value: unknown;
}

/** Returns the exports that have each name. A value that several modules pass on counts once. */
function exportsByName(modules: AppModules): Map<string, AppExport[]> {
  const byName = new Map<string, AppExport[]>();
  for (const [module, exports] of Object.entries(modules)) {
    for (const [name, value] of Object.entries(exports)) {
      const namesakes = byName.get(name) ?? [];
      if (namesakes.some((other) => Object.is(other.value, value))) continue;
      byName.set(name, [...namesakes, { module, value }]);
    }
  }
  return byName;
}

/** Returns the value of each export whose name no other has. */
export function uniqueExports(modules: AppModules): Record<string, unknown> {
  const unique = [...exportsByName(modules)].filter(([, namesakes]) => namesakes.length === 1);
  return Object.fromEntries(unique.map(([name, [only]]) => [name, only?.value]));
}

function findByBareName(modules: AppModules, name: string): unknown {
  const byName = exportsByName(modules);
  const namesakes = byName.get(name);
  if (!namesakes) {
    const candidates = [...Object.keys(modules), ...byName.keys()];
    throw notFoundError(`module or export ${JSON.stringify(name)}`, name, candidates);
  }
  if (namesakes.length === 1) return namesakes[0]?.value;

  const choices = namesakes.map(({ module }) => `find("${module}.${name}")`).join(", ");
  throw new BothyError("E_REPL", `Several modules export "${name}". Choose from ${choices}.`);
}

/**
 * Returns a loaded module such as "feat/app", or an export, as in "feat/app.default" or just
 * "Page". Where a module and an export have one name, it is the module.
 */
export function findExport(modules: AppModules, typedName: string): unknown {
  const name = typedName.replace(sourcePrefix, "").replace(fileExtension, "");
  if (Object.hasOwn(modules, name)) return modules[name];
  if (!/[./]/.test(name)) return findByBareName(modules, name);

  const [, file = name, key = ""] = moduleAndExport.exec(name) ?? [];
  const module = Object.hasOwn(modules, file) ? modules[file] : undefined;
  if (!module) throw notFoundError(`module ${JSON.stringify(file)}`, file, Object.keys(modules));
  if (!Object.hasOwn(module, key)) {
    throw notFoundError(`export ${JSON.stringify(key)} in ${file}`, key, Object.keys(module));
  }
  return module[key];
}
