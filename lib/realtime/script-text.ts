// The text of the browser script: browser/main.ts, bundled with all that it imports.
//
// This module runs as it is written only where nothing has been built, as in Bothy's repository.
// The package's `prepare` script and `./task build` each swap it for a module that returns the
// finished text, so production needs no bundler. See cli/build/live-script/embed.ts.

import { execFileSync } from "node:child_process";
import { extname, join } from "node:path";

/**
 * Bundles the script from the files as they are now. The bundler runs in a process of its own
 * because it is async, and markup that names the script's version is rendered synchronously.
 */
export function scriptText(): string {
  const extension = extname(import.meta.filename);
  const program = join(import.meta.dirname, `../cli/build/live-script/print${extension}`);
  return execFileSync(process.execPath, [program], { encoding: "utf8" });
}
