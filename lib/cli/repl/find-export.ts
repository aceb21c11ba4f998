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

/** Returns a loaded module such as "feat/app", or one of its exports, as in "feat/app.default". */
export function findExport(modules: AppModules, typedName: string): unknown {
  const name = typedName.replace(sourcePrefix, "").replace(fileExtension, "");
  if (Object.hasOwn(modules, name)) return modules[name];

  const [, file = name, key = ""] = moduleAndExport.exec(name) ?? [];
  const module = Object.hasOwn(modules, file) ? modules[file] : undefined;
  if (!module) throw notFoundError(`module ${JSON.stringify(file)}`, file, Object.keys(modules));
  if (!Object.hasOwn(module, key)) {
    throw notFoundError(`export ${JSON.stringify(key)} in ${file}`, key, Object.keys(module));
  }
  return module[key];
}
