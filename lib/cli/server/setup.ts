import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { libraryRoot } from "../support/package.ts";
import { isAsShipped } from "../upgrade/shell-scripts.ts";
import { filesPlace, isWithin } from "./files-place.ts";
import { localSecrets, prodConfig, secretsFileName } from "./prod-config.ts";
import { appUser, parseServer, type Server, ssh } from "./ssh.ts";

export const help = `
Usage: ./task setup

Runs setup.sh on SERVER, for the site at BASE_URL. Set both in config/prod.env first.
It is safe to run again, and leaves a running app running.`;

/** What a cloud image answers, in place of running a command, to a user who may not sign in. */
const loginRefusal = /Please login as the user "([\w.-]+)"/;

/** Returns the project's own setup.sh, which it may have edited, or else the library's. */
function setupScript(paths: Paths): Buffer {
  const ownFile = join(paths.root, "setup.sh");
  const packaged = readFileSync(join(libraryRoot, "setup.sh"));
  if (!existsSync(ownFile)) return packaged;

  const own = readFileSync(ownFile);
  if (!own.equals(packaged) && isAsShipped(ownFile)) {
    console.error("Your setup.sh is behind Bothy's. To refresh it, run ./task upgrade --scripts");
  }
  return own;
}

/** Prints the script's output. Throws if it is a refusal, for which some images even exit 0. */
async function showOutput(output: Readable, { admin, host, port }: Server): Promise<void> {
  let text = "";
  for await (const chunk of output.setEncoding("utf8")) {
    process.stdout.write(chunk);
    text += chunk;
  }

  const user = loginRefusal.exec(text)?.[1];
  if (!user) return;
  const address = `${user}@${host.includes(":") ? `[${host}]` : host}${port ? `:${port}` : ""}`;
  throw new BothyError(
    "E_SSH",
    `${host} does not let ${admin} sign in. In config/prod.env, set SERVER=${address}`,
  );
}

/** Returns the folder that `FILES_URL` names, if it is outside the project and its storage/. */
function outsideFolder(paths: Paths): string {
  const place = filesPlace(paths);
  if (place?.kind !== "folder") return "";
  // A relative path means something else on the server.
  const isAsTyped = prodConfig(paths).FILES_URL?.includes(place.folder);
  return isAsTyped && !isWithin(place.folder, `/home/${appUser}/storage`) ? place.folder : "";
}

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  const { SERVER, BASE_URL, CERT_EMAIL = "", NGINX_MAX_BODY_MB } = prodConfig(paths);
  const server = parseServer(SERVER);
  const { hostname, port } = new URL(BASE_URL);
  if (hostname === "localhost" || port) {
    const message =
      "In config/prod.env, set BASE_URL to the site's address, with no port: https://example.com";
    throw new BothyError("E_SERVER_SETTING", message);
  }

  // ROLE comes only from the environment: it belongs to one machine, and config files go to all.
  const ROLE = process.env.ROLE ?? "";
  const settings = { CERT_EMAIL, NGINX_MAX_BODY_MB, ROLE, FILES_FOLDER: outsideFolder(paths) };
  const sudo = server.admin === "root" ? [] : ["sudo", "--non-interactive"];
  const env = ["env", ...Object.entries(settings).map(([key, value]) => `${key}=${value}`)];
  // bash reads the whole script before it starts, so that no command in the script can take the
  // rest for its own input.
  const bash = ["bash", "-c", 'eval "$(cat)"', "setup.sh", BASE_URL];
  const exitCode = await ssh(server, [...sudo, ...env, ...bash], {
    user: server.admin,
    input: setupScript(paths),
    read: (output) => showOutput(output, server),
  });

  // The secrets go too, unless the server has some, so that even the first deploy can be a plain
  // git push.
  const secrets = localSecrets(paths);
  if (exitCode !== 0 || !secrets) return exitCode;
  const saveSecrets = `umask 077; [ -e ${secretsFileName} ] || cat >${secretsFileName}`;
  return ssh(server, ["sh", "-c", saveSecrets], { input: secrets });
}
