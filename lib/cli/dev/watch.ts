import { type FSWatcher, readdirSync, type Stats, statSync, watch } from "node:fs";
import { basename, extname, join } from "node:path";

/** Long enough for an editor to finish writing, and short enough not to be felt. */
const settleMs = 8;
/** A file that is empty has most likely been truncated and not yet written. */
const emptyFileMs = 100;

const isEditorFile = (name: string): boolean =>
  /^[.#]|~$|\.(sw[a-p]|tmp|part)(\.|$)|^\d+$|___jb_/.test(name);
const statOf = (path: string): Stats | undefined => statSync(path, { throwIfNoEntry: false });

/**
 * Calls back with each batch of changed files under some folders. It watches each folder and not its files, so a save
 * by rename is seen. Vite's watcher is not used because it drops a second save within 50 ms of the first.
 */
export function watchFolders(roots: string[], onChange: (files: string[]) => void): void {
  const watchers = new Map<string, FSWatcher>();
  const changed = new Set<string>();
  let timer: NodeJS.Timeout | undefined;

  function report(): void {
    const files = [...changed];
    changed.clear();
    onChange(files);
  }

  function add(folder: string, isNew: boolean): void {
    watchers.get(folder)?.close();
    const watcher = watch(folder, (_, name) => name && notice(join(folder, name)));
    watchers.set(
      folder,
      watcher.on("error", () => watcher.close()),
    );
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      if (isNew) notice(join(folder, entry.name));
      else if (entry.isDirectory()) add(join(folder, entry.name), false);
    }
  }

  function notice(path: string): void {
    if (isEditorFile(basename(path))) return;
    try {
      const stats = statOf(path);
      if (stats?.isDirectory()) add(path, true);
      // A path with no extension is an editor's scratch file, or a folder that has gone.
      else if (extname(path) !== "" || watchers.has(path)) changed.add(path);
      clearTimeout(timer);
      timer = setTimeout(report, stats?.size === 0 ? emptyFileMs : settleMs);
    } catch {
      // It went while it was being read, and its folder will report that.
    }
  }

  for (const root of roots) if (statOf(root)?.isDirectory()) add(root, false);
}
