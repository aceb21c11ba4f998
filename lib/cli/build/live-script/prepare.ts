// The last step of the package's `prepare` script, run from dist/ once tsc has filled it. npm runs
// that script for a git URL too, on the machine's own Node, so keep to what Node 20 has.

import { rmSync, writeFileSync } from "node:fs";

if (!import.meta.url.endsWith(".js")) {
  throw new Error("Run the copy of this file in dist/. This one would overwrite the source.");
}

// Rolldown's `engines`. On any other Node, npm does not install its binary.
const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
const canBundle = major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);

if (canBundle) {
  const { embeddedScriptModule, scriptTextFile } = await import("./embed.ts");
  writeFileSync(scriptTextFile, embeddedScriptModule());
  rmSync(`${scriptTextFile}.map`, { force: true });
} else {
  console.warn(
    `Node ${process.versions.node} cannot bundle the script of live views, ` +
      "so a project's dev, test and build commands will each do that themselves.",
  );
}
