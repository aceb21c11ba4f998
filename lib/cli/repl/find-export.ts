import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { AppModules } from "./protocol.ts";

function missing(what: string, name: string, candidates: string[]): BothyError {
  const partial = candidates.filter((candidate) =>
    candidate.toLowerCase().includes(name.toLowerCase()),
  );
  const hint =
    didYouMean(name, candidates) ||
    ` Try ${(partial.length > 0 ? partial : candidates).join(", ")}.`;
  return new BothyError("E_REPL", `There is no ${what}.${hint}`);
}

/** A loaded module such as "feat/app", or one of its exports, as in "feat/app.default". */
export function findExport(modules: AppModules, given: string): unknown {
  const name = given.replace(/^(\.\/)?(src\/)?/, "").replace(/\.[jt]sx?(?=\.|$)/, "");
  if (Object.hasOwn(modules, name)) return modules[name];
  const [, file = name, key = ""] = /^(.*)\.([^./]+)$/.exec(name) ?? [];
  const module = Object.hasOwn(modules, file) ? modules[file] : undefined;
  if (!module) throw missing(`module ${JSON.stringify(file)}`, file, Object.keys(modules));
  if (!Object.hasOwn(module, key))
    throw missing(`export ${JSON.stringify(key)} in ${file}`, key, Object.keys(module));
  return module[key];
}
