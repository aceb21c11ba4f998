import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import type { Paths } from "../../system/paths.ts";
import type { ReplTarget } from "./protocol.ts";
import { socketFolder } from "./socket-folder.ts";

/** Opens this process's REPL socket. Each process has its own, since two overlap in a deploy. */
export async function listenForRepl(target: ReplTarget, paths: Paths): Promise<void> {
  const path = join(socketFolder(paths), `${process.pid}.sock`);
  const removeSocketFile = (): void => rmSync(path, { force: true });
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    // Imported on first use, so that an app's start does not pay for it.
    import("./attachment.ts")
      .then(({ serveAttachment }) => serveAttachment(target, paths, socket))
      .catch(() => socket.destroy());
  });

  // A killed process with the same id may have left one.
  removeSocketFile();
  await once(server.listen(path), "listening");
  chmodSync(path, 0o600);
  process.on("exit", removeSocketFile);
}
