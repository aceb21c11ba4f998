import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { newSecret } from "../../system/app-secret.ts";

/**
 * Makes `<env>.secret.env` with a fresh secret, readable by its owner alone. Fails if the file
 * exists.
 */
export function writeSecretFile(configFolder: string, env: "dev" | "prod"): void {
  mkdirSync(configFolder, { recursive: true });
  const note =
    env === "prod" ? " Keep a copy somewhere safe; ./task deploy sends it to the server." : "";
  const heading = `# Secrets for ${env}. Git ignores this file.${note}`;
  const text = `${heading}\nAPP_SECRET=${newSecret()}\n`;
  writeFileSync(join(configFolder, `${env}.secret.env`), text, { mode: 0o600, flag: "wx" });
}
