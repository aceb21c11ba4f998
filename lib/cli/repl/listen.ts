import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import type { Paths } from "../../system/paths.ts";
import { type ReplTarget, socketFolder } from "./protocol.ts";

/** Opens this process's REPL socket. Each has its own, because two releases overlap during a deploy. */
export async function listenForRepl(host: ReplTarget, paths: Paths): Promise<void> {
  const path = join(socketFolder(paths), `${process.pid}.sock`);
  const remove = (): void => rmSync(path, { force: true });
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    import("./attachment.ts")
      .then(({ serveAttachment }) => serveAttachment(host, socket))
      .catch(() => socket.destroy());
  });
  remove();
  await once(server.listen(path), "listening");
  chmodSync(path, 0o600);
  process.on("exit", remove);
}
