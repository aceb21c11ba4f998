import { type FSWatcher, readdirSync, type Stats, statSync, watch } from "node:fs";
import { basename, extname, join } from "node:path";

/** Long enough for an editor to finish writing, and short enough not to be felt. */
const settleMs = 8;
/** A file that is empty has most likely been truncated and not yet written. */
const emptyFileMs = 100;

/** The names of files that editors make while they work. */
const editorFiles = [
  /^[.#]/, // .app.tsx.swp, #app.tsx#
  /~$/, // app.tsx~
  /\.(sw[a-p]|tmp|part)(\.|$)/, // app.tsx.tmp.1234
  /^\d+$/, // 4913, with which Vim tests the folder
  /___jb_/, // app.tsx___jb_tmp___
];

const isEditorFile = (name: string): boolean => editorFiles.some((pattern) => pattern.test(name));
const statOf = (path: string): Stats | undefined => statSync(path, { throwIfNoEntry: false });

/**
 * Calls `onChange` with each batch of changed files under some folders. It watches each folder and
 * not its files, so a save by rename is seen. Vite's watcher is not used because it drops a second
 * save within 50 ms of the first.
 */
export function watchFolders(roots: string[], onChange: (files: string[]) => void): void {
  const watchers = new Map<string, FSWatcher>();
  const changed = new Set<string>();
  let timer: NodeJS.Timeout | undefined;

  function reportChanges(): void {
    const files = [...changed];
    changed.clear();
    onChange(files);
  }

  /** Watches a folder and those inside it. All that a new folder holds counts as changed. */
  function watchTree(folder: string, { isNew }: { isNew: boolean }): void {
    watchers.get(folder)?.close();
    const watcher = watch(folder, (_event, name) => {
      if (name) noteChange(join(folder, name));
    });
    watcher.on("error", () => watcher.close());
    watchers.set(folder, watcher);

    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (isNew) noteChange(path);
      else if (entry.isDirectory()) watchTree(path, { isNew: false });
    }
  }

  function noteChange(path: string): void {
    if (isEditorFile(basename(path))) return;
    try {
      const stats = statOf(path);
      if (stats?.isDirectory()) {
        watchTree(path, { isNew: true });
      } else if (extname(path) !== "" || watchers.has(path)) {
        // A path with no extension is an editor's scratch file, unless it was a watched folder.
        changed.add(path);
      }

      clearTimeout(timer);
      timer = setTimeout(reportChanges, stats?.size === 0 ? emptyFileMs : settleMs);
    } catch {
      // The path went while it was being read, and its folder's watcher will report that.
    }
  }

  for (const root of roots) {
    if (statOf(root)?.isDirectory()) watchTree(root, { isNew: false });
  }
}
