import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { libraryRoot } from "../support/package.ts";
import { prodConfig, secretsName } from "./prod-config.ts";
import { localSecrets } from "./ship.ts";
import { parseServer, ssh } from "./ssh.ts";

export const help = `
Usage: ./task setup

Runs setup.sh on SERVER, for the site at BASE_URL. Set both in config/prod.env first.
It is safe to run again, and leaves a running app running.`;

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
  const script = join(
    existsSync(join(paths.root, "setup.sh")) ? paths.root : libraryRoot,
    "setup.sh",
  );
  // Only from the environment, since a role belongs to one machine and the config files go to all.
  const settings = { CERT_EMAIL, NGINX_MAX_BODY_MB, ROLE: process.env.ROLE ?? "" };
  const command = [
    ...(server.admin === "root" ? [] : ["sudo", "--non-interactive"]),
    ...["env", ...Object.entries(settings).map(([key, value]) => `${key}=${value}`)],
    // Read whole before it starts, so that no command in it can take the rest for its own input.
    ...["bash", "-c", 'eval "$(cat)"', "setup.sh", BASE_URL],
  ];
  const code = await ssh(server, command, { user: server.admin, input: readFileSync(script) });
  const input = localSecrets(paths);
  if (code !== 0 || !input) return code;
  // So that even the first deploy can be a plain git push.
  return ssh(server, ["sh", "-c", `umask 077; [ -e ${secretsName} ] || cat >${secretsName}`], {
    input,
  });
}
