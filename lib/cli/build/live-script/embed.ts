// Puts the finished browser script of live views into a build, by swapping realtime/script-text.ts
// for a module that holds the text. prepare.ts does so in the package's dist/, and the plugin here
// does so in an app's production bundle.

import { extname, join } from "node:path";
import type { Plugin } from "vite";
import { scriptText } from "../../../realtime/script-text.ts";

/** The module to swap: .ts in the repository, and .js in dist/. */
export const scriptTextFile = join(
  import.meta.dirname,
  `../../../realtime/script-text${extname(import.meta.filename)}`,
);

/** Returns the code that takes the place of {@link scriptTextFile}. */
export const embeddedScriptModule = (): string =>
  `export const scriptText = () => ${JSON.stringify(scriptText())};\n`;

export const embedLiveScript: Plugin = {
  name: "bothy:embed-live-script",
  load: (id) => (id === scriptTextFile ? embeddedScriptModule() : undefined),
};
