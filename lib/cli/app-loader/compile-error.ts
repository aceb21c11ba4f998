import { relative } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";

/** An error as Vite and its plugins throw it. */
interface ViteError extends Error {
  /** The module's path, perhaps with a query. */
  id?: string;
  /** The lines of source around the fault. */
  frame?: string;
  loc?: { line?: number };
  /** The separate faults of a build that failed. */
  errors?: ViteError[];
}

const stackFrames = /^\s+at .*\n?/gm;
/** As in "Failed to load url ./gone.ts (resolved id: ./gone.ts) in src/main.ts." */
const missingImport = /^Failed to load url (\S+) .*/;
/** As in "Build failed with 2 errors:". */
const errorCount = /^(Transform|Build) failed with .*\s*/;

/** Returns the start of a message, such as "src/ui.tsx:12: ", or "" if the file is not known. */
function describePlace(paths: Paths, id: string | undefined, line: number | undefined): string {
  if (!id) return "";
  const [file = id] = id.split("?");
  const place = `${relative(paths.root, file)}${line ? `:${line}` : ""}`;
  return place && `${place}: `;
}

function describeCause(paths: Paths, { message, frame = "" }: ViteError): string {
  return stripVTControlCharacters(`${message}\n${frame}`)
    .replace(stackFrames, "")
    .replaceAll(`${paths.root}/`, "")
    .replace(missingImport, 'Cannot find "$1". Does the file exist?')
    .replace(errorCount, "")
    .trim();
}

/**
 * Cuts an error from Vite or one of its plugins down to the file and the cause. `fallbackFile` is
 * named where the error names no file.
 */
export function compileError(paths: Paths, error: unknown, fallbackFile?: string): BothyError {
  const failure = error as ViteError;
  const faults = failure.id === undefined && failure.errors?.length ? failure.errors : [failure];
  const descriptions = faults.map((fault) => {
    const { id = fallbackFile, loc } = fault;
    return describePlace(paths, id, loc?.line) + describeCause(paths, fault);
  });
  return new BothyError("E_COMPILE", descriptions.join("\n\n"));
}
