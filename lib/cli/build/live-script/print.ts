// A program that bundles the browser script of live views and `<Signals>`, and prints it.
// realtime/script-text.ts runs it.

import { extname, join } from "node:path";
import { build } from "rolldown";

const extension = extname(import.meta.filename);
const { output } = await build({
  input: join(import.meta.dirname, `../../../realtime/browser/main${extension}`),
  platform: "browser",
  // Whichever project this runs in, the script is the same.
  tsconfig: false,
  write: false,
  output: { format: "esm", minify: true },
});
process.stdout.write(output[0].code);
