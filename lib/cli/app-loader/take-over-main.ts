import { type StartHook, setStartHook } from "../../system/start-hook.ts";

/** Sets the start hook for a src/main.ts that Vite or Vitest runs from its source. */
export function takeOverMain(mainPath: string, start: StartHook["start"]): void {
  // Vitest names a script by its path. Vite uses a sourceURL comment, so it encodes white space.
  const names = [mainPath, mainPath.replace(/\s/g, encodeURIComponent)];

  // Vitest may add a query, as in "main.ts?_vitest_original".
  const withoutQuery = (script: string): string => script.replace(/\?.*/, "");
  setStartHook({ isInMain: ({ script }) => names.includes(withoutQuery(script)), start });
}

/** Lets src/main.ts run to its end and start nothing, so that a test can import its features. */
export function keepMainFromStarting(mainPath: string): void {
  takeOverMain(mainPath, async () => {});
}
